import { asStorageError, hasCode, locate, type StorageError } from '../../core/errors.js';
import type { Target } from '../../core/manager.js';
import type { Outcomes } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';

/** Something to delete. */
export interface Doomed extends Found {
  /** Delete only this version. */
  version?: string;
  /** A directory that stays, without an error, if something is left in it. */
  onlyIfEmpty?: boolean;
}

/** Deletes in batches as objects come, and directories last, from the deepest up. */
export class Remover {
  readonly #batches = new Map<Store, Doomed[]>();
  readonly #directories: Doomed[] = [];

  constructor(
    private readonly root: Store,
    private readonly pool: TaskPool,
    private readonly outcomes: Outcomes,
    private readonly onDeleted: (deleted: Doomed) => unknown = () => {},
  ) {}

  /** A batch that this fills is deleted before it resolves, if `now` is set, and otherwise by the pool. */
  async add(doomed: Doomed, now = false): Promise<void> {
    if (doomed.object.type !== 'directory') return this.#enqueue(doomed, now);
    if (!doomed.implied || this.root.capabilities.directories === 'real') this.#directories.push(doomed);
  }

  /** Deletes a file or link without waiting for a batch to fill. */
  async deleteNow(doomed: Doomed): Promise<void> {
    await this.#delete(await this.root.for(doomed.at), [doomed]);
  }

  async finish(): Promise<void> {
    // One call that takes everything deletes in order, so there is nothing to wait for between levels.
    const isOneCall = this.root.capabilities.deleteBatch === Infinity;
    const depthOf = ({ at }: Doomed) => at.prefix.split('/').length;
    let level: number | undefined;
    for (const directory of this.#directories.splice(0).sort((a, b) => depthOf(b) - depthOf(a))) {
      const depth = this.root.capabilities.directories === 'real' ? depthOf(directory) : 0;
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
    await (now ? this.#delete(store, batch) : this.pool.add(() => this.#delete(store, batch)));
  }

  async #flush(): Promise<void> {
    for (const [store, batch] of this.#batches) await this.pool.add(() => this.#delete(store, batch));
    this.#batches.clear();
    await this.pool.drain();
  }

  async #delete(store: Store, batch: Doomed[]): Promise<void> {
    const failures = store.options.dryRun ? new Map<Doomed, StorageError>() : await deleteAll(store, batch);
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

/** One call, repeated for the targets that may yet go. Returns an error for each that stays. */
async function deleteAll(store: Store, batch: readonly Doomed[]): Promise<Map<Doomed, StorageError>> {
  const failures = new Map<Doomed, StorageError>();
  let left = batch;
  const [{ at }] = batch as [Doomed];
  try {
    const manager = store.managerWith('delete', at);
    await store.call(at, async (call) => {
      const targets = left.map(toTarget);
      const errors = await manager.delete(targets, call);
      const byUrl = new Map(errors.map((error) => [error.url, error]));
      const failed = errors.length === 0 ? [] : targets.map((target) => byUrl.get(String(target.at)));
      // An error that names no target could be about any of them.
      const named = new Set(failed);
      const stray = errors.find((error) => !named.has(error));
      if (stray) throw stray;
      for (const [index, doomed] of left.entries()) {
        const error = failed[index];
        if (error) failures.set(doomed, error);
        else failures.delete(doomed);
      }
      left = left.filter((doomed) => failures.get(doomed)?.retryable);
      if (left[0]) throw failures.get(left[0]);
    });
  } catch (error) {
    for (const doomed of left) failures.set(doomed, failures.get(doomed) ?? locate(asStorageError(error), doomed.at));
  }
  return failures;
}

function toTarget({ at, object: { type }, version }: Doomed): Target {
  return { at: type === 'directory' ? at.asDirectory() : at, type, version };
}
