import { hasCode, type StorageError } from '../../core/errors.js';
import { KIB } from '../../core/options.js';
import type { Outcomes } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import type { Store } from '../store/store.js';
import type { Doomed, Erase } from './erase.js';

/** What an object of a batch weighs in the pool, so that few full batches are held at once. */
const WEIGHT_OF_OBJECT = 8 * KIB;

/** Deletes in batches as objects come, and directories last, from the deepest up. */
export class Remover {
  readonly #batches = new Map<Store, Doomed[]>();
  readonly #directories: Doomed[] = [];

  constructor(
    private readonly root: Store,
    private readonly erase: Erase,
    private readonly pool: TaskPool,
    private readonly outcomes: Outcomes,
    private readonly onDeleted: (deleted: Doomed) => unknown = () => {},
  ) {}

  /** The directories that wait for `finish`. */
  get waiting(): number {
    return this.#directories.length;
  }

  /** A batch that this fills is deleted by the pool. */
  async add(doomed: Doomed): Promise<void> {
    if (doomed.object.type !== 'directory') return this.#enqueue(doomed, false);
    if (!doomed.implied || this.root.capabilities.directories === 'real') this.#directories.push(doomed);
  }

  /** For a task of the pool, which must not wait for another. It deletes the file or link only as it is described. */
  async addExactly(file: Doomed): Promise<void> {
    const doomed = { ...file, exactly: true };
    const store = await this.root.for(file.at);
    // A check that we make ourselves would go stale while the rest of a batch is checked.
    await (store.capabilities.conditionalDelete ? this.#enqueue(doomed, true) : this.#delete(store, [doomed]));
  }

  async finish(): Promise<void> {
    // One call that takes everything deletes in order, so there is nothing to wait for between levels.
    const isOneCall = this.root.capabilities.deleteBatch === Infinity;
    const depthOf = ({ at }: Doomed) => at.prefix.split('/').length;
    let level: number | undefined;
    for (const directory of this.#directories.splice(0).sort((a, b) => depthOf(b) - depthOf(a))) {
      const { directories, nestedMarkers } = this.root.capabilities;
      const depth = directories === 'real' || nestedMarkers ? depthOf(directory) : 0;
      if (depth !== level && !isOneCall) await this.#flush();
      level = depth;
      await this.#enqueue(directory, false);
    }
    await this.#flush();
  }

  async #enqueue(doomed: Doomed, now: boolean): Promise<void> {
    const store = await this.root.for(doomed.at);
    const batch = this.#batches.get(store) ?? [];
    this.#batches.set(store, batch);
    if (batch.push(doomed) < (store.capabilities.deleteBatch ?? 1)) return;
    this.#batches.delete(store);
    await (now ? this.#delete(store, batch) : this.#deleteInPool(store, batch));
  }

  async #flush(): Promise<void> {
    for (const [store, batch] of this.#batches) await this.#deleteInPool(store, batch);
    this.#batches.clear();
    await this.pool.drain();
  }

  #deleteInPool(store: Store, batch: Doomed[]): Promise<void> {
    return this.pool.add(() => this.#delete(store, batch), batch.length * WEIGHT_OF_OBJECT);
  }

  async #delete(store: Store, batch: Doomed[]): Promise<void> {
    const failures = await this.erase(store, batch);
    const refused: [Doomed, StorageError][] = [];
    for (const doomed of batch) {
      const error = failures.get(doomed);
      if (!error) await this.onDeleted(doomed);
      else if (!this.#isExcused(doomed, error)) refused.push([doomed, error]);
    }
    this.outcomes.stopWithAll(refused.map(([, error]) => error));
    for (const [doomed, error] of refused) await this.outcomes.fail(error, doomed);
  }

  /** A directory that holds what an earlier failure left is no failure of its own. */
  #isExcused({ object, onlyIfEmpty }: Doomed, error: StorageError): boolean {
    const mayBeFull = onlyIfEmpty || this.outcomes.failures.length > 0;
    return object.type === 'directory' && mayBeFull && hasCode(error, 'PRECONDITION_FAILED');
  }
}
