import { abortError, onAbort } from '../core/abort.js';
import { StorageError } from '../core/errors.js';
import { KIB } from '../core/options.js';
import { BufferPool } from './buffer-pool.js';

/** The rest of the budget is for the chunks that pass through sockets and streams, which nobody reserves. */
const RESERVABLE = 3 / 4;
/** A file up to this size waits behind no other, as long as the budget is less full than `FOR_SMALL_FILES`. */
export const SMALL_FILE = 256 * KIB;
const FOR_SMALL_FILES = 7 / 8;
/** Once memory is short, parts that are still being filled keep at most this share, and so may parts that are sent. */
const FAIR_SHARE = 1 / 4;
/** Among this many streams of one kind, many stand still, so memory counts as short. */
export const CROWD = 24;
/** How long a writer waits for memory that nothing will give back. */
const STANDSTILL = 2000;

/** A part that is being filled, at a pace that its producer sets. */
export interface Holder {
  /** The call that it belongs to, if it fills by that call's own reading. That call then waits for it. */
  readonly owner: object | undefined;
  /** Moves its bytes out of memory, and gives its buffers back. Resolves to false if it cannot. */
  spill(): Promise<boolean>;
}

export interface Wish {
  size: number;
  holder: Holder;
  signal: AbortSignal;
  /** All that its file has needed so far is within `SMALL_FILE`. */
  isSmall: boolean;
}

interface Waiter extends Wish {
  grant(): void;
  refuse(error: StorageError): void;
}

/**
 * The bytes that one service may buffer.
 *
 * Readers never wait for memory, and never get more than half of it. Writers wait in turn, but only for memory that
 * comes back by itself. What slow producers hold is spilled to make room, the longest idle first.
 */
export class MemoryBudget {
  /** Streams that share the read-ahead. */
  readers = 0;
  readonly #pool: BufferPool;
  readonly #reservable: number;
  #readAhead = 0;
  /** The bytes of each holder, the longest idle first. */
  readonly #holders = new Map<Holder, number>();
  readonly #spilling = new Set<Holder>();
  readonly #unspillable = new WeakSet<Holder>();
  #held = 0;
  #sending = 0;
  #partsSending = 0;
  readonly #waiters = new Set<Waiter>();
  #standstill: NodeJS.Timeout | undefined;

  constructor(readonly capacity: number) {
    this.#reservable = RESERVABLE * capacity;
    this.#pool = new BufferPool(this.#reservable);
  }

  /** Changes a reader's reservation from `held` towards `wanted`, never below `needed`. Returns the new one. */
  reserveReadAhead(held: number, wanted: number, needed: number): number {
    const writing = this.#held + this.#sending;
    // Beside a writer, memory does more good as parts, each of which holds a connection for long.
    const share = this.capacity / (writing > 0 ? 4 : 2);
    const spare = this.#waiters.size > 0 ? 0 : Math.min(share, this.#reservable - writing) - this.#readAhead;
    const reserved = Math.floor(Math.max(needed, Math.min(wanted, share / this.readers, held + Math.max(0, spare))));
    this.#readAhead += reserved - held;
    if (reserved < held) this.#grant();
    return reserved;
  }

  /** A buffer with old content, for memory that the caller has reserved. */
  take(size: number): Buffer {
    return this.#pool.take(size);
  }

  giveBack(buffer: Buffer): void {
    this.#pool.giveBack(buffer);
  }

  /** Waits for a buffer, which the holder then has until it calls `release` or `send`. */
  hold(wish: Wish): Promise<Buffer> {
    const { size, holder, signal } = wish;
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waiters.delete(waiter);
        forget();
      };
      const grant = () => {
        leave();
        this.#charge(holder, size);
        resolve(this.#pool.take(size));
      };
      const refuse = (error: StorageError) => {
        leave();
        reject(error);
        this.#grant();
      };
      const waiter = { ...wish, grant, refuse };
      let forget = () => {};
      this.#waiters.add(waiter);
      forget = onAbort(signal, () => refuse(abortError(signal)));
      this.#grant();
    });
  }

  /** The holder's producer has given it more. */
  noteActive(holder: Holder): void {
    if (this.#holders.has(holder)) this.#charge(holder, 0);
    this.#standstill?.refresh();
  }

  release(holder: Holder, buffers: readonly Buffer[]): void {
    for (const buffer of buffers) {
      this.#charge(holder, -buffer.length);
      this.#pool.giveBack(buffer);
    }
    this.#grant();
  }

  /** The buffer holds a whole part now. Returns its release, which is told whether nothing can still be reading it. */
  send(holder: Holder, buffer: Buffer): (isReusable: boolean) => void {
    this.#charge(holder, -buffer.length);
    this.#sending += buffer.length;
    this.#partsSending++;
    this.#grant();
    return (isReusable) => {
      this.#sending -= buffer.length;
      this.#partsSending--;
      this.#pool.giveBack(buffer, isReusable);
      this.#grant();
    };
  }

  #charge(holder: Holder, bytes: number): void {
    const total = (this.#holders.get(holder) ?? 0) + bytes;
    this.#holders.delete(holder);
    if (total > 0) this.#holders.set(holder, total);
    this.#held += bytes;
  }

  #grant(): void {
    let isFirst = true;
    for (const waiter of this.#waiters) {
      if (this.#admits(waiter, isFirst)) waiter.grant();
      else isFirst = false;
    }
    if (this.#waiters.size > 0 || this.#used > this.#reservable || this.#holders.size >= CROWD) this.#makeRoom();
    this.#watchForStandstill();
  }

  get #used(): number {
    return this.#held + this.#sending + this.#readAhead;
  }

  #admits({ size, holder, isSmall }: Wish, isFirst: boolean): boolean {
    if (isSmall && this.#used + size <= FOR_SMALL_FILES * this.capacity) return true;
    if (!isFirst) return false;
    if (this.#used + size <= this.#reservable) return true;
    // Readers cannot be made to give anything back. And two parts are always allowed, however large they must be.
    const share = FAIR_SHARE * this.capacity;
    const heldByOthers = this.#held - (this.#holders.get(holder) ?? 0);
    return heldByOthers <= share && (this.#partsSending < 2 || this.#sending + heldByOthers + size <= share);
  }

  #makeRoom(): void {
    let excess = this.#held - FAIR_SHARE * this.capacity;
    for (const holder of this.#spilling) excess -= this.#holders.get(holder) ?? 0;
    if (excess <= 0) return;
    const waiters = [...this.#waiters];
    const holdsUpAnother = ({ owner }: Holder) => !owner || waiters.some((waiter) => waiter.holder.owner !== owner);
    for (const [holder, bytes] of this.#holders) {
      if (excess <= 0) return;
      const isSpared = this.#spilling.has(holder) || this.#unspillable.has(holder) || holder === waiters[0]?.holder;
      if (isSpared || !holdsUpAnother(holder)) continue;
      excess -= bytes;
      this.#spilling.add(holder);
      holder.spill().then((isSpilled) => {
        this.#spilling.delete(holder);
        if (!isSpilled) this.#unspillable.add(holder);
        this.#grant();
      });
    }
  }

  /** Only where a spill has failed can all memory be held by producers that may never go on. */
  #watchForStandstill(): void {
    const [first] = this.#waiters;
    const isStuck =
      first &&
      this.#partsSending === 0 &&
      this.#spilling.size === 0 &&
      [...this.#holders.keys()].some((each) => this.#unspillable.has(each));
    if (isStuck) {
      this.#standstill ??= setTimeout(() => {
        this.#standstill = undefined;
        for (const waiter of [...this.#waiters])
          if (this.#partsSending === 0 && this.#waiters.has(waiter)) waiter.refuse(outOfMemory());
      }, STANDSTILL);
    } else {
      clearTimeout(this.#standstill);
      this.#standstill = undefined;
    }
  }
}

function outOfMemory(): StorageError {
  const reason =
    'uploads that wait for their data hold all of limits.memory, and no temporary file can take it; set TMPDIR, or raise the limit';
  return new StorageError('LIMIT_EXCEEDED', reason, { option: 'limits.memory' });
}
