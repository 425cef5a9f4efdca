import { StorageError } from '../../src/core/errors.js';
import { KIB } from '../../src/core/options.js';
import type { Connection } from './connection/connection.js';
import { type Lease, Pool } from './connection/pool.js';
import { unlessRefused } from './errors.js';
import { type Caller, patiently, type Remote } from './remote.js';
import { Turns } from './turns.js';
import { WaitingReads } from './waiting-reads.js';

/** From this size on, a call is worth a connection of its own. */
export const BULK = 256 * KIB;
const MOST_OPENING = 128;
const UNDO_TIMEOUT_MS = 2500;

type Undo = (remote: Remote) => Promise<unknown>;

/** How a piece of work uses its connection. */
export interface Use {
  /** It moves enough bytes to deserve a connection of its own. */
  bulk?: boolean;
  on?: Connection;
  /** Runs if the work fails or is aborted, on another connection if need be. It must be safe to repeat. */
  undo?: Undo;
}

/** Runs work on one server, and sees that failed work is undone even when its connection is lost. */
export class Host extends Pool {
  /** The first address at which it was identified. A name with several must not pass for several places. */
  address: string | undefined;
  /** Whether it has refused to open a half-written file again. */
  refusesReopening = false;
  /** What could not be undone while the server was out of reach. It goes before the next work. */
  readonly #owed = new Set<Undo>();
  readonly waiting = new WaitingReads();
  readonly #opening = new Turns(MOST_OPENING);
  #settling: Promise<void> | undefined;

  async use<T>(caller: Caller, work: (remote: Remote, lease: Lease) => Promise<T>, use: Use = {}): Promise<T> {
    const lease = await this.lease(caller, use.bulk, use.on);
    try {
      if (this.#owed.size > 0) await this.#settleDebts(lease.connection);
      return await work(lease.remote, lease);
    } catch (error) {
      // On the same connection, the undoing queues behind requests that are still on their way.
      if (use.undo) await this.#undo(use.undo, lease.connection);
      throw error;
    } finally {
      lease.release();
    }
  }

  /** Runs work that leaves a file open, so few at once that a burst of them does not use up the server's handles. */
  async opening<T>(caller: Caller, work: () => Promise<T>): Promise<T> {
    await patiently(caller, this.#opening.take(caller.signal));
    return work().finally(() => this.#opening.give());
  }

  #settleDebts(on: Connection): Promise<void> {
    this.#settling ??= Promise.all([...this.#owed].map((undo) => this.#undo(undo, on))).then(() => {
      this.#settling = undefined;
    });
    return this.#settling;
  }

  async #undo(undo: Undo, on: Connection): Promise<void> {
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(new StorageError('ABORTED', 'gave up')), UNDO_TIMEOUT_MS);
    let lease: Lease | undefined;
    try {
      lease = await this.lease({ signal: controller.signal, touch() {} }, false, on);
      await unlessRefused(undo(lease.remote));
      this.#owed.delete(undo);
    } catch {
      this.#owed.add(undo);
    } finally {
      clearTimeout(timer);
      lease?.release();
    }
  }
}
