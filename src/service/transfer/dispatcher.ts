import { parentPath } from '../../core/location.js';
import type { Matcher } from '../../core/object.js';
import type { Sequence } from '../../core/sequences.js';
import type { Place } from '../call/outcomes.js';
import type { TaskPool } from '../call/task-pool.js';
import type { Courier, Route } from './courier.js';
import type { Directories } from './directories.js';
import { FoldingGuard } from './folding.js';
import type { Item } from './origin.js';
import { ScanFeed } from './scan-feed.js';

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
  readonly #scan: ScanFeed;
  readonly #folding: FoldingGuard | undefined;

  constructor(private readonly dispatch: Dispatch) {
    const { moved, target, pool } = dispatch;
    this.#scan = new ScanFeed(dispatch, pool);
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
    this.#scan.supersede(path);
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
    await this.#scan.add(listed, place, (item) => this.#deliver(item, place));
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
      if (isNew && item.body && directories) this.#scan.landed(item, place);
    } catch (error) {
      // A batch cannot go on past an entry that it has half taken.
      if (hadTurn) return outcomes.stop(error, item);
      await outcomes.fail(error, item, place).catch((fatal) => outcomes.stop(fatal, item));
    } finally {
      leave();
    }
  }
}
