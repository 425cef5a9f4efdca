import { parentPath } from '../../core/location.js';
import type { Body, Matcher } from '../../core/object.js';
import { bodyOf, collect, exactly } from '../../stream/body.js';
import type { Place } from '../outcomes.js';
import type { TaskPool } from '../task-pool.js';
import { READ_WHOLE } from './copy-file.js';
import type { Courier, Route } from './courier.js';
import type { Directories } from './directories.js';
import { FoldingGuard } from './folding.js';
import type { Item } from './origin.js';
import type { Sequence } from './sequences.js';

/** What a resumable download keeps beside its file. A source of such a name must not land while one is under way. */
const PARTIAL_NAME = /\.partial(\.\w+)?$/;

export interface Dispatch extends Route {
  courier: Courier;
  pool: TaskPool;
  matcher: Matcher | undefined;
  /** Absent for a single file. */
  directories?: Directories;
  pathOf(item: Item): string;
  place(item: Item): Place;
}

/** Hands the objects of a source to the pool as they are listed, in an order that is safe. */
export class Dispatcher {
  /** Links come last, so that no file is written through one. */
  readonly #postponed = new Map<string, { item: Item; place: Place; isSuspect?: boolean }>();
  /** A scan may give one path twice, and the later must win. */
  readonly #underWay = new Map<string, Promise<void>>();

  /** Where a scan's files went, by their path in the source: a hard link is read back from there, not by another pass. */
  readonly #landed = new Map<string, string>();

  readonly #folding: FoldingGuard | undefined;

  constructor(private readonly dispatch: Dispatch) {
    const { moved, target } = dispatch;
    if (moved && target.store.capabilities.directories === 'real' && !target.isBatched)
      this.#folding = new FoldingGuard(target);
  }

  async run(items: Sequence<Item>): Promise<void> {
    const { outcomes, target, rules } = this.dispatch;
    for await (const item of items) await this.#take(item).catch((error) => outcomes.fail(error, item));
    await this.#drain();
    for (const { item, place, isSuspect } of this.#postponed.values()) {
      try {
        if (isSuspect) await this.#drain().then(() => this.#folding?.check(place));
        if (item.object.type === 'symlink' && rules.isTree) target.checkLink(place.path);
        await this.#start(item, place);
      } catch (error) {
        await outcomes.fail(error, item, place);
      }
    }
    await this.#drain();
  }

  async #drain(): Promise<void> {
    await this.dispatch.target.store.options.delegate?.drain();
    await this.dispatch.pool.drain();
  }

  async #take(item: Item): Promise<void> {
    const { matcher, inventory, directories, courier, target, rules, moved } = this.dispatch;
    const { type, path } = item.object;
    const { rename, resume } = target.store.options;
    this.#landed.delete(path);
    if (item.body && !item.implied) this.#postponed.delete(path);
    const matches = !matcher || matcher(item.object);
    if (type === 'directory') {
      moved?.noteDirectory(item, matches && !rename);
      // `rename` is for files, which make the parents that they need.
      if (rename) return;
      inventory?.keep(path, type);
      return directories?.add(path, item, matches, inventory?.directory(path));
    }
    if (!matches) return inventory?.keep(this.dispatch.pathOf(item), type);
    const place = this.dispatch.place(item);
    inventory?.keep(place.path, type);
    const reason = courier.quickSkip(item, place);
    if (reason) {
      if (reason !== 'unsupported') directories?.holds(place.path, false);
      return courier.skip(item, place, reason);
    }
    if (target.isBatched || !rules.isTree) return this.#start(item, place);
    const isSuspect = this.#folding?.isSuspect(place.path);
    const mayClash = isSuspect || (!item.body && resume && PARTIAL_NAME.test(place.path));
    if (type === 'symlink') await target.checkDirectory(parentPath(place.path));
    else if (!mayClash) return this.#start(item, place);
    this.#postponed.set(path, { item: { ...item, body: undefined }, place, isSuspect });
  }

  async #start(listed: Item, place: Place): Promise<void> {
    const { pool, source, target, courier, directories } = this.dispatch;
    const { delegate, dryRun } = target.store.options;
    if (delegate && !dryRun && listed.object.type === 'file')
      return courier.handOver(delegate, listed, place, (isNew) => directories?.holds(place.path, isNew));
    if (!source.manager.scan) return pool.add(() => this.#deliver(listed, place), listed.object.size);
    const item = await this.#fromScan(listed);
    await this.#underWay.get(place.path);
    let delivered: Promise<void> | undefined;
    await pool.add(() => {
      delivered = this.#deliver(item, place);
      return delivered;
    });
    const settled = delivered?.catch(() => {}).then(() => void this.#underWay.delete(place.path));
    if (settled) this.#underWay.set(place.path, settled);
    if (item.body && !item.isBuffered) await settled;
  }

  /** Reads a small body at once, so that the scan can go on while it is written. */
  async #fromScan(item: Item): Promise<Item> {
    const { source, target } = this.dispatch;
    const { type, size = Infinity } = item.object;
    const { dryRun, compare } = target.store.options;
    const isCut = source.options.start !== undefined || source.options.size !== undefined;
    if (!item.body || type !== 'file' || isCut || (dryRun && compare !== 'content'))
      return { ...item, body: undefined };
    const body = (item.sameAs !== undefined && (await this.#earlierCopy(item.sameAs, size))) || item.body;
    if (size > READ_WHOLE) return { ...item, body };
    const data = await collect(body(), item.object.size);
    item.body = () => bodyOf([data]);
    item.isBuffered = true;
    return item;
  }

  async #earlierCopy(sameAs: string, size: number): Promise<(() => Body) | undefined> {
    const { target, rules } = this.dispatch;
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

  async #deliver(item: Item, place: Place): Promise<void> {
    const { courier, target, directories, outcomes } = this.dispatch;
    const { turn, leave } = target.queue();
    let hadTurn = false;
    const takeTurn = () => {
      hadTurn = target.isBatched;
      return turn();
    };
    try {
      const isNew = await courier.deliver(item, place, takeTurn);
      directories?.holds(place.path, isNew);
      if (isNew && item.body && directories) this.#landed.set(item.object.path, place.path);
    } catch (error) {
      // A batch cannot go on past an entry that it has half taken.
      if (hadTurn) return outcomes.stop(error, item);
      await outcomes.fail(error, item, place).catch((fatal) => outcomes.stop(fatal, item));
    } finally {
      leave();
    }
  }
}
