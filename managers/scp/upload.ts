import type { Call, Entry, Part, Upload } from '../../src/core/manager.js';
import { unlessRefused } from './errors.js';
import type { Host } from './host.js';
import type { SshOptions } from './options.js';
import type { Remote } from './remote.js';
import { explainLoss, type Staging } from './staging.js';

/** Parts go straight to their place in one staged file, over any of the host's connections. */
export class SshUpload implements Upload<SshOptions> {
  #size = 0;

  constructor(
    private readonly host: Host,
    private readonly staging: Staging,
    readonly concurrency: number,
  ) {}

  async put({ offset, data }: Part & { data: Uint8Array }, call: Call): Promise<void> {
    this.#size = Math.max(this.#size, offset + data.length);
    try {
      await this.host.use(call, (remote) => remote.writePart(this.staging.path, offset, data), { bulk: true });
    } catch (error) {
      throw explainLoss(error);
    }
  }

  async commit(call: Call): Promise<Entry> {
    // A server may report a failed write only when the file is closed.
    await this.#whereItIsOpen(call, (remote) => remote.endFile(this.staging.path));
    return this.host.use(call, (remote) => this.staging.commit(remote, this.#size), {
      undo: (remote) => this.staging.recover(remote),
    });
  }

  async abort(call: Call): Promise<void> {
    await this.#whereItIsOpen(call, (remote) => unlessRefused(remote.endFile(this.staging.path)));
    await this.host.use(call, (remote) => this.staging.discard(remote));
  }

  async #whereItIsOpen(call: Call, work: (remote: Remote) => Promise<unknown>): Promise<void> {
    const { host, staging } = this;
    const holders = host.connections.filter(({ transport }) => transport.holdsOpen(staging.path));
    await Promise.all(holders.map((on) => host.use(call, work, { on })));
  }
}
