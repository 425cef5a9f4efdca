import { hasCode, StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Batch, BatchEntry } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { KIB, MIB } from '../../src/core/options.js';
import { followedBy } from '../../src/core/sequences.js';
import type { Spool } from '../../src/core/spool.js';
import { Collected, collect, exactly, untilAborted } from '../../src/stream/body.js';
import { asBody, peek } from './bodies.js';
import type { Addition, Item, Member, Writer } from './format.js';
import { pathOf } from './paths.js';
import type { Plan } from './plan.js';
import { Relay } from './relay.js';
import { isDirectory, type Node } from './tree.js';

/** Additions wait in memory up to this weight. */
const MOST_HELD = 8 * MIB;
const LARGEST_HELD = 4 * MIB;
const WEIGHT_OF_ENTRY = KIB;
/** Once a new archive has begun, entries go out in runs of this many, so that they are garbage while it is cheap. */
const RUN = 64;
/** So much waits in a spool for its place after the old entries. New entries beyond it are written ahead of them. */
const MOST_SET_ASIDE = 256 * MIB;

interface Setup<M extends Member> {
  plan: Plan<M>;
  writer: Writer<M>;
  signal: AbortSignal;
  /** Of the archive's own file. */
  url: string;
  isNew: boolean;
  reproducible: boolean;
  /** Paths at which only a directory may be removed. */
  spared: ReadonlySet<string>;
  spool(): Spool;
  /** Replaces the archive's file. */
  store(body: Body): Promise<void>;
}

/** One rewrite of an archive. What becomes of an old entry is known only at the end, so an edit's additions wait. */
export class ArchiveBatch<M extends Member> implements Batch {
  readonly #setup: Setup<M>;
  readonly #waiting = new Map<string, Addition<M>>();
  #held = 0;
  #isConditional = false;
  #spool?: Spool;
  #relay?: Relay;
  /** The entries that are being written while the next ones come. */
  #writing?: Promise<void>;

  constructor(setup: Setup<M>) {
    this.#setup = setup;
  }

  /** What is at a place, with the changes so far. */
  find(at: Location): Node<Member> | undefined {
    return this.#setup.plan.find(pathOf(at.path));
  }

  async add(at: Location, entry: BatchEntry, body?: Body): Promise<void> {
    const { plan, writer, signal, isNew, reproducible } = this.#setup;
    const addition = plan.add(withoutSlash(at.path), entry);
    if (!addition) return;
    if (addition.type === 'symlink' && !/^[^\0]+$/.test(addition.linkTarget ?? '')) {
      throw new StorageError('INVALID_ARGUMENT', 'the target of a link cannot be empty or hold NUL');
    }
    writer.check(addition);
    this.#isConditional ||= entry.ifVersion !== undefined;
    this.#waiting.set(addition.path, addition);
    this.#held += WEIGHT_OF_ENTRY;
    if (body instanceof Collected && body.data.length === addition.size && addition.size <= LARGEST_HELD) {
      addition.content = body.data;
      this.#held += addition.size;
    } else if (addition.type === 'file' && body) {
      const sized = addition.size === undefined ? body : exactly(body, addition.size);
      const { head, whole } = await peek(untilAborted(sized, signal), LARGEST_HELD);
      addition.content = whole ?? head;
      this.#held += whole ? Number.POSITIVE_INFINITY : head.length;
    }
    const mayGoAhead = plan.mayGoAhead(addition) && !(isNew && writer.expectsLeading);
    // The bytes of a reproducible zip depend on which entries are arranged together.
    const endsRun = isNew && !reproducible && this.#waiting.size >= RUN;
    const mayStay = !this.#relay || (mayGoAhead && !endsRun);
    if (this.#held <= MOST_HELD && mayStay) return;
    // The bytes of a reproducible edit are fixed too: its large new entries go before the old ones.
    if (entry.isLast && !reproducible) return this.#write(true);
    const room = mayGoAhead ? (isNew || reproducible ? 0 : MOST_SET_ASIDE) : Number.POSITIVE_INFINITY;
    if (!(await this.#setAside(addition, room))) await this.#write(false);
  }

  remove(at: Location): void {
    const { plan, spared } = this.#setup;
    const path = pathOf(at.path);
    if (!spared.has(path) || isDirectory(plan.find(path) ?? {})) plan.remove(path);
  }

  async commit(): Promise<void> {
    const { plan, isNew } = this.#setup;
    for (const directory of plan.settle()) this.#waiting.set(directory.path, directory);
    if (!plan.changed && !isNew) return;
    await this.#write(true);
    await this.#writing;
    await this.#relay?.end();
    await this.#spool?.close();
  }

  async abort(): Promise<void> {
    await this.#relay?.abort();
    await this.#spool?.close();
  }

  /** Resolves once no body of a caller's is left to be read. */
  async #write(last: boolean): Promise<void> {
    const { plan, writer, store, reproducible } = this.#setup;
    const additions = [...this.#waiting.values()].filter((addition) => last || plan.mayGoAhead(addition));
    for (const { path } of additions) this.#waiting.delete(path);
    const isAllHeld = additions.every(({ content }) => Buffer.isBuffer(content));
    this.#held = 0;
    await this.#writing;
    this.#relay ??= new Relay((entries) => store(writer.wrap(entries)));
    const items = plan.arrange(additions, last);
    // A zip entry that streams has other bytes than one that is held, and those of a reproducible edit are fixed.
    const staysStreamed = reproducible && plan.hasLeading;
    const bytes = writer.write(this.#spool && !staysStreamed ? loaded(items) : items);
    this.#writing = this.#relay.send(this.#isConditional ? this.#asCondition(bytes) : bytes);
    if (isAllHeld) this.#writing.catch(() => {});
    else await this.#writing;
  }

  /** To a caller who named a version, an old archive that has changed is a failed condition. */
  async *#asCondition(bytes: Body): Body {
    try {
      yield* bytes;
    } catch (cause) {
      if (!hasCode(cause, 'SOURCE_CHANGED') || cause.url !== this.#setup.url) throw cause;
      throw new StorageError('PRECONDITION_FAILED', 'the archive has changed meanwhile', { url: cause.url, cause });
    }
  }

  /** Moves content to the spool for as long as that holds less than `room` bytes. Returns whether all of it went. */
  async #setAside(addition: Addition<M>, room: number): Promise<boolean> {
    if ((this.#spool?.size ?? 0) + (addition.size ?? 0) >= room) return false;
    if (addition.type !== 'file') return true;
    this.#spool ??= this.#setup.spool();
    const spool = this.#spool;
    const start = spool.size;
    const chunks = asBody(addition.content)[Symbol.asyncIterator]();
    while (spool.size < room) {
      const { done, value } = await chunks.next();
      if (!done) await spool.append(asBody(value));
      else {
        addition.size = spool.size - start;
        addition.content = spool.read(start, spool.size);
        return true;
      }
    }
    addition.content = joined(spool.read(start, spool.size), followedBy([], chunks));
    return false;
  }
}

/** Brings small content back from the spool, each as its turn comes. */
async function* loaded<M>(items: readonly Item<M>[]): AsyncIterable<Item<M>> {
  for (const item of items) {
    if ('kept' in item || Buffer.isBuffer(item.content) || (item.size ?? Infinity) > LARGEST_HELD) yield item;
    else yield { ...item, content: await collect(item.content, item.size) };
  }
}

async function* joined(first: Body, second: Body): Body {
  yield* first;
  yield* second;
}
