import { abortError, onAbort } from '../core/abort.js';

/** How long all writers may stand still before one that waits for memory gets it regardless. */
const STANDSTILL = 250;
const KEEP_SPARES_FOR = 1000;
/** The rest of the budget is for the chunks that pass through sockets and streams, which nobody reserves. */
const RESERVABLE = 0.75;

/** A buffer for one part, and the right to hold it. */
export interface Lease {
  readonly buffer: Buffer;
  /** `reusable` says that nothing can still be reading the buffer. */
  release(reusable: boolean): void;
}

interface Waiter {
  size: number;
  fedByUser: boolean;
  grant(): void;
}

/**
 * The bytes that one service may buffer, and a pool of buffers so that the collector's lag does not double them.
 *
 * Readers never wait for memory, and never get more than half of it, so they cannot starve the writers they feed.
 * Writers wait in turn, and hold no unsent part while they do.
 */
export class MemoryBudget {
  /** Writers raise this as they take input. */
  activity = 0;
  /** Parts on their way to a store, whose memory will come back by itself. */
  sending = 0;
  /** Streams that share the read-ahead. */
  readers = 0;
  #readAhead = 0;
  #leased = 0;
  #leases = 0;
  readonly #waiters = new Set<Waiter>();
  #standstillTimer: NodeJS.Timeout | undefined;
  readonly #spares = new Map<number, Buffer[]>();
  #spareBytes = 0;
  #takenBytes = 0;
  #spareTimer: NodeJS.Timeout | undefined;

  readonly #reservable: number;

  constructor(readonly capacity: number) {
    this.#reservable = RESERVABLE * capacity;
  }

  /** Changes a reader's reservation from `held` towards `wanted`, never below `needed`. Returns the new one. */
  reserveReadAhead(held: number, wanted: number, needed: number): number {
    // Beside a writer, memory does more good as parts, each of which holds a connection for long.
    const share = this.capacity / (this.#leases > 0 ? 4 : 2);
    const spare = this.#waiters.size > 0 ? 0 : Math.min(share, this.#reservable - this.#leased) - this.#readAhead;
    const reserved = Math.floor(Math.max(needed, Math.min(wanted, share / this.readers, held + Math.max(0, spare))));
    this.#readAhead += reserved - held;
    if (reserved < held) this.#grant();
    return reserved;
  }

  /**
   * Waits for the memory of one part. A writer that is `fedByUser` may be what all the others wait for, as when one
   * loop feeds many streams, so it overdraws the budget sooner than deadlock.
   */
  lease(size: number, signal: AbortSignal, fedByUser: boolean): Promise<Lease> {
    return new Promise((resolve, reject) => {
      const grant = () => {
        this.#waiters.delete(waiter);
        forget();
        resolve(this.#newLease(size));
      };
      const waiter = { size, fedByUser, grant };
      this.#waiters.add(waiter);
      const forget = onAbort(signal, () => {
        this.#waiters.delete(waiter);
        reject(abortError(signal));
        this.#grant();
      });
      this.#grant();
    });
  }

  /** A buffer with old content, for memory that the caller has reserved. */
  take(size: number): Buffer {
    this.#takenBytes += size;
    const spare = this.#spares.get(size)?.pop();
    if (spare) this.#spareBytes -= size;
    else this.#dropSpares(this.#takenBytes + this.#spareBytes - this.#reservable);
    return spare ?? Buffer.allocUnsafeSlow(size);
  }

  giveBack(buffer: Buffer, reusable = true): void {
    this.#takenBytes -= buffer.length;
    if (!reusable) return;
    const spares = this.#spares.get(buffer.length);
    if (spares) spares.push(buffer);
    else this.#spares.set(buffer.length, [buffer]);
    this.#spareBytes += buffer.length;
    this.#spareTimer ??= setTimeout(() => this.#dropSpares(), KEEP_SPARES_FOR).unref();
    this.#spareTimer.refresh();
  }

  #dropSpares(bytes = Infinity): void {
    const keep = this.#spareBytes - bytes;
    for (const [size, spares] of this.#spares) {
      while (this.#spareBytes > keep && spares.pop()) this.#spareBytes -= size;
      if (spares.length === 0) this.#spares.delete(size);
    }
  }

  #newLease(size: number): Lease {
    this.#leased += size;
    this.#leases++;
    const buffer = this.take(size);
    const release = (reusable: boolean) => {
      this.#leased -= size;
      this.#leases--;
      this.activity++;
      this.giveBack(buffer, reusable);
      this.#grant();
    };
    return { buffer, release };
  }

  #grant(): void {
    for (const waiter of this.#waiters) {
      // Two parts are always allowed, however large a store needs them to be.
      if (this.#leases >= 2 && this.#leased + this.#readAhead + waiter.size > this.#reservable) break;
      waiter.grant();
    }
    if (this.#waiters.size > 0) {
      this.#standstillTimer ??= this.#watchForStandstill();
    } else {
      clearInterval(this.#standstillTimer);
      this.#standstillTimer = undefined;
    }
  }

  #watchForStandstill(): NodeJS.Timeout {
    let seen = this.activity;
    return setInterval(() => {
      const standsStill = seen === this.activity && this.sending === 0;
      seen = this.activity;
      if (standsStill) [...this.#waiters].find((waiter) => waiter.fedByUser)?.grant();
      this.#grant();
    }, STANDSTILL);
  }
}
