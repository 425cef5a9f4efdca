import type { Location } from '../../../core/location.js';
import type { Body } from '../../../core/object.js';
import { Collected, collect, exactly } from '../../../stream/body.js';
import type { TaskPool } from '../../call/task-pool.js';
import type { Store } from '../../store/store.js';
import { READ_WHOLE } from '../file/copy-file.js';
import type { SourcePair } from '../steps.js';

/** Starts a task for each file. From a one-pass scan, a body is on offer only until the next object is asked for. */
export class Feed {
  /** A scan may give one path twice, and the later must win. */
  readonly #underWay = new Map<string, Promise<void>>();
  /** Where files went, by their path in the source: a hard link is read back from there, not by another pass. */
  readonly #landed = new Map<string, { store: Store; at: Location }>();

  constructor(
    private readonly source: Store,
    private readonly pool: TaskPool,
  ) {}

  /** Resolves when the listing may go on. */
  async add(pair: SourcePair, task: () => Promise<void>): Promise<void> {
    const { source: item, path } = pair;
    if (!this.source.manager.scan) return this.pool.add(task, item.object.size);
    await this.#prepareBody(pair);
    await this.#underWay.get(path);
    let started: Promise<void> | undefined;
    await this.pool.add(() => {
      started = task();
      return started;
    });
    const forget = () => void (this.#underWay.get(path) === settled && this.#underWay.delete(path));
    const settled: Promise<void> | undefined = started?.then(forget, forget);
    if (settled) this.#underWay.set(path, settled);
    if (item.body && !item.isBuffered) await settled;
  }

  /** The bytes of this source path are now at `at`, as they were. */
  landed(path: string, store: Store, at: Location): void {
    if (this.source.manager.scan) this.#landed.set(path, { store, at });
  }

  /** The scan has come to another object of this path. */
  supersede(path: string): void {
    this.#landed.delete(path);
  }

  /** Reads a small body at once, so that the scan can go on while it is written. */
  async #prepareBody({ source: item }: SourcePair): Promise<void> {
    const { type, size = Infinity } = item.object;
    const isCut = this.source.options.start !== undefined || this.source.options.size !== undefined;
    if (type !== 'file' || isCut) item.body = undefined;
    if (!item.body) return;
    if (item.sameAs !== undefined) item.body = (await this.#earlierCopy(item.sameAs, size)) ?? item.body;
    if (size > READ_WHOLE) return;
    const collected = new Collected(await collect(item.body(), size));
    item.body = () => collected;
    item.isBuffered = true;
  }

  async #earlierCopy(sameAs: string, size: number): Promise<(() => Body) | undefined> {
    await Promise.all(this.#underWay.values());
    const copy = this.#landed.get(sameAs);
    if (!copy) return undefined;
    return async function* () {
      const reader = await copy.store.open(copy.at, {});
      try {
        yield* exactly(reader.body(), size);
      } finally {
        reader.close();
      }
    };
  }
}
