import { abortError, linkedController, onAbort, throwIfAborted } from '../../../src/core/abort.js';
import { asStorageError, hasCode, type StorageError } from '../../../src/core/errors.js';
import { DEFAULT_CONNECTIONS } from '../capabilities.js';
import { copyError } from '../errors.js';
import type { SshOptions } from '../options.js';
import type { Caller, Remote } from '../remote.js';
import { Connection } from './connection.js';
import { type Hop, resolveRoute } from './route.js';

/** sshd starts to drop connections when ten are logging in. */
const MOST_HANDSHAKES = 8;
const SMALL_CALLS_PER_CONNECTION = 16;
const IDLE_MS = 30_000;
/** After a server refuses a further connection, how long we make do with those that we have. */
const CEILING_MS = 30_000;
/** A bulk call waits for a connection of its own for as long as this many logins take, and then shares one. */
const LOGINS_TO_WAIT = 3;
const TICK_MS = 250;

/** One call's use of a connection. */
export interface Lease {
  readonly remote: Remote;
  readonly connection: Connection;
  /** Also happens when the call aborts. */
  release(): void;
}

interface Slot {
  connection: Connection;
  calls: number;
  bulkCalls: number;
  /** It takes no new calls, and closes after its last one. */
  retired: boolean;
  idleTimer?: NodeJS.Timeout;
}

interface Waiter {
  caller: Caller;
  bulk: boolean;
  since: number;
  grant(slot: Slot): void;
  fail(error: StorageError): void;
}

/**
 * The connections to one host as one user. Small calls share a few; `bulk` calls, which would fill a connection,
 * get one each as far as the limit goes. Only a call that is under way keeps the process alive.
 */
export class Pool {
  readonly #slots = new Set<Slot>();
  readonly #waiters = new Set<Waiter>();
  readonly #dials = new Set<AbortController>();
  #route: Hop[] = [];
  #ceiling = { connections: 0, until: 0 };
  #loginTime = 0;
  #ticker: NodeJS.Timeout | undefined;

  constructor(
    private readonly authority: string,
    private readonly options: SshOptions,
  ) {}

  /** The connections that take calls. */
  get connections(): Connection[] {
    return this.#usable.map(({ connection }) => connection);
  }

  /** Takes the `preferred` connection if that is still in use, and otherwise the least busy. */
  async lease(caller: Caller, bulk = false, preferred?: Connection): Promise<Lease> {
    throwIfAborted(caller.signal);
    const slot = preferred && this.#usable.find(({ connection }) => connection === preferred);
    if (slot) return this.#lend(slot, caller, bulk);
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waiters.delete(waiter);
        forget();
      };
      const grant = (granted: Slot) => {
        leave();
        resolve(this.#lend(granted, caller, bulk));
      };
      const fail = (error: StorageError) => {
        leave();
        reject(error);
      };
      const waiter = { caller, bulk, since: performance.now(), grant, fail };
      const forget = onAbort(caller.signal, () => {
        fail(abortError(caller.signal));
        this.#update();
      });
      this.#waiters.add(waiter);
      this.#update();
    });
  }

  close(reason: StorageError): void {
    for (const waiter of this.#waiters) waiter.fail(copyError(reason));
    for (const { connection } of this.#slots) connection.close(reason);
    this.#update();
  }

  get #usable(): Slot[] {
    return [...this.#slots].filter(({ retired }) => !retired);
  }

  #lend(slot: Slot, caller: Caller, bulk: boolean): Lease {
    const { connection } = slot;
    const controller = linkedController(caller.signal);
    let released = false;
    const release = () => {
      if (released) return;
      released = true;
      controller.detach();
      for (const forget of watches) forget();
      slot.calls--;
      slot.bulkCalls -= Number(bulk);
      // A call that timed out or was too slow casts doubt on its connection.
      slot.retired ||= hasCode(caller.signal.reason, 'TIMEOUT', 'UNAVAILABLE');
      this.#rest(slot);
      this.#update();
    };
    const watches = [
      onAbort(connection.signal, () => controller.abort(copyError(abortError(connection.signal)))),
      onAbort(caller.signal, release),
    ];
    slot.calls++;
    slot.bulkCalls += Number(bulk);
    clearTimeout(slot.idleTimer);
    this.#holdProcess();
    const remote = connection.transport.bind({
      signal: controller.signal,
      touch: () => caller.touch(),
      sent: caller.sent,
    });
    return { remote, connection, release };
  }

  #rest(slot: Slot): void {
    if (slot.calls > 0 || slot.connection.signal.aborted) return;
    const expire = () => (slot.connection.transport.isNeeded() ? this.#rest(slot) : slot.connection.close());
    if (slot.retired) slot.connection.close();
    else slot.idleTimer = setTimeout(expire, IDLE_MS).unref();
  }

  #update(): void {
    this.#grow();
    for (const waiter of this.#waiters) {
      const [slot] = this.#usable.sort((a, b) => a.bulkCalls - b.bulkCalls || a.calls - b.calls);
      if (!slot) break;
      const awaitsItsOwn = this.#dials.size > 0 && performance.now() - waiter.since < LOGINS_TO_WAIT * this.#loginTime;
      if (!waiter.bulk || slot.bulkCalls === 0 || !awaitsItsOwn) waiter.grant(slot);
    }
    if (this.#waiters.size === 0 && this.#slots.size === 0) {
      for (const dial of this.#dials) dial.abort();
      this.#dials.clear();
    }
    this.#holdProcess();
  }

  #holdProcess(): void {
    if (this.#waiters.size > 0 || [...this.#slots].some(({ calls }) => calls > 0)) {
      this.#ticker ??= setInterval(() => this.#update(), TICK_MS);
    } else {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    }
  }

  #grow(): void {
    if (this.#waiters.size === 0) return;
    const usable = this.#usable;
    const calls = usable.reduce((sum, slot) => sum + slot.calls, this.#waiters.size);
    const bulkWaiters = [...this.#waiters].filter(({ bulk }) => bulk).length;
    const bulkCalls = usable.reduce((sum, slot) => sum + slot.bulkCalls, bulkWaiters);
    const demand = Math.max(bulkCalls, Math.ceil(calls / SMALL_CALLS_PER_CONNECTION));
    const ceiling = performance.now() < this.#ceiling.until ? this.#ceiling.connections : Number.POSITIVE_INFINITY;
    // The first connection goes alone, so that a wrong password is tried once, and the user is asked once.
    const isAlone = usable.length === 0 || usable.some(({ connection }) => connection.prompted);
    const wanted = isAlone ? 1 : Math.min(demand, ceiling, this.options.connections ?? DEFAULT_CONNECTIONS);
    const missing = Math.min(wanted - usable.length, MOST_HANDSHAKES) - this.#dials.size;
    for (let count = 0; count < missing; count++) void this.#dial();
  }

  async #dial(): Promise<void> {
    const dial = new AbortController();
    this.#dials.add(dial);
    const touch = () => {
      for (const { caller } of this.#waiters) caller.touch();
    };
    try {
      // Keys, known hosts and the config are read afresh whenever we start from nothing.
      if (this.#slots.size === 0) this.#route = await resolveRoute(this.authority, this.options, dial.signal);
      const began = performance.now();
      this.#adopt(await Connection.open(this.#route, this.options, { signal: dial.signal, touch }), dial.signal);
      this.#loginTime = performance.now() - began;
    } catch (error) {
      if (!dial.signal.aborted) this.#dialFailed(asStorageError(error));
    }
    this.#dials.delete(dial);
    this.#update();
  }

  #adopt(connection: Connection, unwanted: AbortSignal): void {
    const slot: Slot = { connection, calls: 0, bulkCalls: 0, retired: false };
    if (unwanted.aborted) connection.close();
    this.#slots.add(slot);
    this.#rest(slot);
    onAbort(connection.signal, () => {
      clearTimeout(slot.idleTimer);
      this.#slots.delete(slot);
    });
  }

  #dialFailed(error: StorageError): void {
    const connections = this.#usable.length + this.#dials.size - 1;
    if (connections > 0) this.#ceiling = { connections, until: performance.now() + CEILING_MS };
    else for (const waiter of this.#waiters) waiter.fail(copyError(error));
  }
}
