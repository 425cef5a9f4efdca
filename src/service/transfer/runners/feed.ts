import type { Body } from '../../../core/object.js';
import { KIB } from '../../../core/options.js';
import { bodyOf, Collected, collect, exactly } from '../../../stream/body.js';
import type { TaskPool } from '../../call/task-pool.js';
import type { Store } from '../../store/store.js';
import type { Destination } from '../../write/destination.js';
import { READ_WHOLE } from '../file/copy-file.js';
import type { SourcePair } from '../steps.js';

/** A small body may be a view of a chunk of up to this size, which it then keeps in memory. */
const LARGEST_SHARED = 512 * KIB;

/** Starts a task for each file. From a one-pass scan, a body is on offer only until the next object is asked for. */
export class Feed {
  /** A scan may give one path twice, and the later must win. */
  readonly #underWay = new Map<string, Promise<void>>();
  /** Where files went, by their path in the source: a hard link is read back from there, not by another pass. */
  readonly #landed = new Map<string, string>();

  constructor(
    private readonly source: Store,
    private readonly destination: Destination,
    private readonly pool: TaskPool,
  ) {}

  /** Resolves when the listing may go on. */
  async add({ source: item, path }: SourcePair, task: () => Promise<void>): Promise<void> {
    const { type, size = Infinity } = item.object;
    const { manager, options } = this.source;
    if (!manager.scan) return this.pool.add(task, item.object.size);
    if (type !== 'file' || (options.start ?? options.size) !== undefined) item.body = undefined;
    if (item.body && item.sameAs !== undefined) item.body = (await this.#earlierCopy(item.sameAs, size)) ?? item.body;
    // A small body is read at once, so that the scan can go on while it is written.
    if (item.body && size <= READ_WHOLE) {
      const body = item.body();
      const isHeld = body instanceof Collected && body.data.buffer.byteLength <= LARGEST_SHARED;
      const held = isHeld
        ? body
        : new Collected(await collect(body instanceof Collected ? bodyOf(body.data) : body, size));
      item.body = () => held;
      item.isBuffered = true;
    }
    if (this.#underWay.has(path)) await this.#underWay.get(path);
    await this.pool.add(() => {
      const started = task();
      const forget = () => {
        this.#underWay.delete(path);
        // A move keeps the item to its end.
        item.body = undefined;
      };
      this.#underWay.set(path, started.then(forget, forget));
      return started;
    });
    if (item.body && !item.isBuffered) await this.#underWay.get(path);
  }

  /** The bytes of this source path are now at the path `place` of the destination, as they were. */
  landed(path: string, place: string): void {
    if (this.source.manager.scan) this.#landed.set(path, place);
  }

  /** The scan has come to another object of this path. */
  supersede(path: string): void {
    this.#landed.delete(path);
  }

  /** The scan has come to a directory. Gives the place of the file that it had at this path, if that was written. */
  async takeBack(path: string): Promise<string | undefined> {
    if (!this.#underWay.has(path) && !this.#landed.has(path)) return undefined;
    // Hard links may be reading from it.
    await Promise.all(this.#underWay.values());
    const place = this.#landed.get(path);
    this.supersede(path);
    return place;
  }

  async #earlierCopy(sameAs: string, size: number): Promise<(() => Body) | undefined> {
    await Promise.all(this.#underWay.values());
    const place = this.#landed.get(sameAs);
    if (place === undefined) return undefined;
    const at = this.destination.root.child(place);
    const store = await this.destination.store.for(at);
    return async function* () {
      const reader = await store.open(at, {});
      try {
        yield* exactly(reader.body(), size);
      } finally {
        reader.close();
      }
    };
  }
}
