import { StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Batch, Conditions } from '../../src/core/manager.js';
import type { Body, Description } from '../../src/core/object.js';
import { KIB, MIB } from '../../src/core/options.js';
import type { Spool } from '../../src/core/spool.js';
import { exactly, untilAborted } from '../../src/stream/body.js';
import { asBody, peek } from './bodies.js';
import type { Addition, FormatOptions, Member, Writer } from './format.js';
import { pathOf } from './paths.js';
import type { Plan } from './plan.js';
import { Relay } from './relay.js';
import type { Node } from './tree.js';

/** Additions wait in memory up to this weight, so that a small edit leaves every entry in its place. */
const MOST_HELD = 8 * MIB;
const LARGEST_HELD = 4 * MIB;
const WEIGHT_OF_ENTRY = KIB;

interface Setup<M extends Member> {
  plan: Plan<M>;
  writer: Writer<M>;
  options: FormatOptions;
  signal: AbortSignal;
  isNew: boolean;
  spool(): Spool;
  /** Replaces the archive's file. */
  store(body: Body): Promise<void>;
}

/** One rewrite of an archive. Additions that outgrow memory are written as they come, ahead of the old entries. */
export class ArchiveBatch<M extends Member> implements Batch {
  readonly #setup: Setup<M>;
  readonly #waiting = new Map<string, Addition<M>>();
  #held = 0;
  #spool?: Spool;
  #relay?: Relay;

  constructor(setup: Setup<M>) {
    this.#setup = setup;
  }

  /** What is at a place, with the changes so far. */
  find(at: Location): Node<Member> | undefined {
    return this.#setup.plan.find(pathOf(at.path));
  }

  async add(at: Location, entry: Description & Conditions, body?: Body): Promise<void> {
    const { plan, writer, options, signal } = this.#setup;
    const addition = plan.add(withoutSlash(at.path), entry);
    if (!addition) return;
    if (addition.type === 'symlink' && !/^[^\0]+$/.test(addition.linkTarget ?? '')) {
      throw new StorageError('INVALID_ARGUMENT', 'the target of a link cannot be empty or hold NUL');
    }
    writer.check(addition, options);
    this.#waiting.set(addition.path, addition);
    this.#held += WEIGHT_OF_ENTRY;
    if (addition.type === 'file' && body) {
      const sized = addition.size === undefined ? body : exactly(body, addition.size);
      const { head, whole } = await peek(untilAborted(sized, signal), LARGEST_HELD);
      addition.content = whole ?? head;
      this.#held += whole ? Number.POSITIVE_INFINITY : head.length;
    }
    if (this.#held <= MOST_HELD) return;
    if (plan.canStream) await this.#write(false);
    else if (addition.type === 'file') await this.#setAside(addition);
  }

  remove(at: Location): void {
    this.#setup.plan.remove(pathOf(at.path));
  }

  async commit(): Promise<void> {
    const { plan, isNew } = this.#setup;
    for (const directory of plan.settle()) this.#waiting.set(directory.path, directory);
    if (!plan.changed && !isNew) return;
    await this.#write(true);
    await this.#relay?.end();
    await this.#spool?.close();
  }

  async abort(): Promise<void> {
    await this.#relay?.abort();
    await this.#spool?.close();
  }

  #write(last: boolean): Promise<void> {
    const { plan, writer, store } = this.#setup;
    const items = plan.arrange(this.#waiting, last);
    this.#waiting.clear();
    this.#held = 0;
    this.#relay ??= new Relay((entries) => store(writer.wrap(entries)));
    return this.#relay.send(writer.write(items));
  }

  async #setAside(addition: Addition<M>): Promise<void> {
    this.#spool ??= this.#setup.spool();
    const start = this.#spool.size;
    await this.#spool.append(asBody(addition.content));
    addition.size = this.#spool.size - start;
    addition.content = this.#spool.read(start, this.#spool.size);
  }
}
