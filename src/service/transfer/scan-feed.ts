import type { Body } from '../../core/object.js';
import { Collected, collect, exactly } from '../../stream/body.js';
import type { Place } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import { READ_WHOLE } from './copy-file.js';
import type { Route } from './courier.js';
import type { Item } from './origin.js';

/** Feeds the pool from a one-pass scan, in which a body is on offer only until the next object is asked for. */
export class ScanFeed {
  /** A scan may give one path twice, and the later must win. */
  readonly #underWay = new Map<string, Promise<void>>();
  /** Where files went, by their path in the source: a hard link is read back from there, not by another pass. */
  readonly #landed = new Map<string, string>();

  constructor(
    private readonly route: Route,
    private readonly pool: TaskPool,
  ) {}

  /** Resolves when the scan may go on. */
  async add(listed: Item, place: Place, deliver: (item: Item) => Promise<void>): Promise<void> {
    const item = await this.#withBody(listed);
    await this.#underWay.get(place.path);
    let delivered: Promise<void> | undefined;
    await this.pool.add(() => {
      delivered = deliver(item);
      return delivered;
    });
    const forget = () => void this.#underWay.delete(place.path);
    const settled = delivered?.then(forget, forget);
    if (settled) this.#underWay.set(place.path, settled);
    if (item.body && !item.isBuffered) await settled;
  }

  landed({ object }: Item, { path }: Place): void {
    this.#landed.set(object.path, path);
  }

  /** The scan has come to another object of this path. */
  supersede(path: string): void {
    this.#landed.delete(path);
  }

  /** Reads a small body at once, so that the scan can go on while it is written. */
  async #withBody(item: Item): Promise<Item> {
    const { source, target } = this.route;
    const { type, size = Infinity } = item.object;
    const { dryRun, compare } = target.store.options;
    const isCut = source.options.start !== undefined || source.options.size !== undefined;
    if (!item.body || type !== 'file' || isCut || (dryRun && compare !== 'content'))
      return { ...item, body: undefined };
    const body = (item.sameAs !== undefined && (await this.#earlierCopy(item.sameAs, size))) || item.body;
    if (size > READ_WHOLE) return { ...item, body };
    const collected = new Collected(await collect(body(), size));
    item.body = () => collected;
    item.isBuffered = true;
    return item;
  }

  async #earlierCopy(sameAs: string, size: number): Promise<(() => Body) | undefined> {
    const { target, rules } = this.route;
    if (rules.needsBytes || target.isBatched || target.store.options.dryRun) return undefined;
    await Promise.all(this.#underWay.values());
    const path = this.#landed.get(sameAs);
    if (path === undefined) return undefined;
    const at = target.locate(path);
    return async function* () {
      const reader = await (await target.store.for(at)).open(at, {});
      try {
        yield* exactly(reader.body(), size);
      } finally {
        reader.close();
      }
    };
  }
}
