import { StorageError } from '../../src/core/errors.js';
import type { Call, Entry, Part, Upload } from '../../src/core/manager.js';
import type { Connection } from './connection/connection.js';
import type { Lease } from './connection/pool.js';
import { isRefusal, unlessRefused } from './errors.js';
import type { Host } from './host.js';
import type { SshOptions } from './options.js';
import type { Remote } from './remote.js';
import { explainLoss, type Staging } from './staging.js';

/** How an upload was started. */
interface Start {
  connection: Connection;
  /** Whether all parts must go in order through the handle that made the file. */
  hasOneHandle: boolean;
  concurrency: number;
}

/** Parts go straight to their place in one staged file, over any of the host's connections if the server allows. */
export class SshUpload implements Upload<SshOptions> {
  readonly concurrency: number;
  /** The connection with the handle that made the file. The shell has no handles. */
  readonly #first: Connection | undefined;
  #hasOneHandle: boolean;
  #isClosed = false;
  #size = 0;

  constructor(
    private readonly host: Host,
    private readonly staging: Staging,
    { connection, hasOneHandle, concurrency }: Start,
  ) {
    this.#first = this.#isOpenOn(connection) ? connection : undefined;
    this.#hasOneHandle = hasOneHandle;
    this.concurrency = hasOneHandle ? 1 : concurrency;
  }

  async put({ offset, data }: Part & { data: Uint8Array }, call: Call): Promise<void> {
    this.#size = Math.max(this.#size, offset + data.length);
    const write = (remote: Remote) =>
      remote.writePart(this.staging.path, offset, data).catch((error) => Promise.reject(explainLoss(error)));
    const tryWrite = async (remote: Remote, { connection }: Lease) => {
      try {
        await write(remote);
        return true;
      } catch (error) {
        const wasNotOpened = isRefusal(error) && this.#first && !this.#isOpenOn(connection);
        if (!wasNotOpened) throw error;
        this.#hasOneHandle = this.host.refusesReopening = true;
        return false;
      }
    };
    if (!this.#hasOneHandle && (await this.host.use(call, tryWrite, { bulk: true }))) return;
    await this.#throughFirstHandle(call, write);
  }

  async commit(call: Call): Promise<Entry> {
    // A server may report a failed write only when the file is closed, and a gateway stores it only then.
    if (this.#hasOneHandle && !this.#isClosed) {
      await this.#throughFirstHandle(call, (remote) => remote.endFile(this.staging.path));
      this.#isClosed = true;
    }
    await this.#whereItIsOpen(call, (remote) => remote.endFile(this.staging.path));
    return this.host.use(call, (remote) => this.staging.commit(remote, this.#size), {
      undo: (remote) => this.staging.recover(remote),
    });
  }

  async abort(call: Call): Promise<void> {
    await this.#whereItIsOpen(call, (remote) => unlessRefused(remote.endFile(this.staging.path)));
    await this.host.use(call, (remote) => this.staging.discard(remote));
  }

  #throughFirstHandle(call: Call, work: (remote: Remote) => Promise<void>): Promise<void> {
    const checked = (remote: Remote, { connection }: Lease) => {
      if (this.#isOpenOn(connection)) return work(remote);
      const reason = 'the half-written file was closed, and cannot be opened again';
      throw new StorageError('UNAVAILABLE', reason, { uploadLost: true });
    };
    return this.host.use(call, checked, { bulk: true, on: this.#first });
  }

  async #whereItIsOpen(call: Call, work: (remote: Remote) => Promise<unknown>): Promise<void> {
    const holders = this.host.connections.filter((connection) => this.#isOpenOn(connection));
    await Promise.all(holders.map((on) => this.host.use(call, work, { on })));
  }

  #isOpenOn({ transport }: Connection): boolean {
    return transport.holdsOpen(this.staging.path);
  }
}
