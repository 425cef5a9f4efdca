import { hasCode, StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type {
  Call,
  CopySource,
  Entry,
  Manager,
  Page,
  ReadCall,
  Reply,
  Target,
  Upload,
  WriteCall,
} from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { sshCapabilities } from './capabilities.js';
import type { Lease } from './connection/pool.js';
import { listDirectory } from './directories.js';
import { directoryInTheWay, refusal, STATUS, unlessRefused } from './errors.js';
import { BULK, Host } from './host.js';
import type { SshOptions } from './options.js';
import { Parents } from './parents.js';
import { checkText, pathOf, realPath } from './paths.js';
import { Reading } from './reading.js';
import { checkReadable, looksSame, type Remote, type RemoteEntry } from './remote.js';
import { deleteAll, discardStaged } from './removal.js';
import { Replacement } from './replacement.js';
import { Staging } from './staging.js';
import { SshUpload } from './upload.js';

/** Files on any number of SSH servers. */
export class SshManager implements Manager<SshOptions> {
  readonly capabilities: ReturnType<typeof sshCapabilities>;
  readonly #hosts = new Map<string, Host>();
  /** What a move found at its destination. A repeat after a lost reply must not replace what the first try put there. */
  readonly #moves = new WeakMap<Location, { to: Location; old?: RemoteEntry }>();

  constructor(private readonly options: SshOptions = {}) {
    this.capabilities = sshCapabilities(options);
  }

  stat(at: Location, call: Call & { follow?: boolean }): Promise<Entry> {
    return this.#at(at, call, async (remote, path) => {
      const { unreadable: _, ...entry } = await remote.stat(path, call.follow || at.namesDirectory);
      if (at.namesDirectory && entry.type !== 'directory') throw refusal(STATUS.missing);
      return entry.type === 'symlink' ? { ...entry, linkTarget: await remote.readlink(path) } : entry;
    });
  }

  read(at: Location, call: ReadCall): Promise<Reply> {
    return new Reading(this.#host(at), at, call).start();
  }

  list(at: Location, call: Call): Promise<Page> {
    return this.#at(at, call, async (remote, path) => ({ entries: await listDirectory(remote, path) }));
  }

  write(at: Location, data: Uint8Array, call: WriteCall): Promise<Entry> {
    const write = async (remote: Remote, staging: Staging) => {
      const { mode, modified } = call.attributes;
      const replacesBlindly = mode !== undefined && modified && call.ifVersion === undefined && !staging.isInPlace;
      if (!replacesBlindly) await staging.inspect(remote);
      await staging.create(remote, (creation) => remote.writeFile(staging.path, data, creation));
      return staging.commit(remote, data.length);
    };
    return this.#staged(at, call, write, { bulk: data.length >= BULK });
  }

  startUpload(at: Location, call: WriteCall): Promise<Upload<SshOptions>> {
    const host = this.#host(at);
    const start = async (remote: Remote, staging: Staging, { connection }: Lease) => {
      // In place, parts out of order could leave a file of the full size with holes.
      const staysOpen = !remote.reopens || host.refusesReopening || staging.isInPlace;
      await staging.inspect(remote);
      await staging.create(remote, (creation) => remote.startFile(staging.path, { ...creation, staysOpen }));
      return new SshUpload(host, staging, {
        connection,
        hasOneHandle: staysOpen,
        concurrency: this.capabilities.connections,
      });
    };
    return host.opening(call, () => this.#staged(at, call, start));
  }

  async copy({ at, entry }: CopySource, to: Location, call: WriteCall): Promise<Entry | undefined> {
    const { size, version } = entry;
    // Only a read shows whether a file of size 0 is empty.
    if (at.authority !== to.authority || !size || this.#isInPlace(call)) return undefined;
    const copy = async (remote: Remote, staging: Staging) => {
      const from = pathOf(at, remote);
      const checkSource = async () => checkReadable(await remote.stat(from, true), version);
      await Promise.all([checkSource(), staging.inspect(remote)]);
      if (!(await staging.create(remote, (creation) => remote.copyFile(from, staging.path, size, creation))))
        return undefined;
      await checkSource();
      return staging.commit(remote, size);
    };
    return this.#staged(to, call, copy, { bulk: size >= BULK });
  }

  async symlink(at: Location, target: string, call: WriteCall): Promise<void> {
    checkText(target);
    return this.#staged(at, call, (remote, staging) => staging.link(remote, target), { isInPlace: false });
  }

  async move(from: Location, to: Location, call: Call): Promise<boolean> {
    if (from.authority !== to.authority) return false;
    const parents = new Parents();
    let replacement: Replacement | undefined;
    const rename = async (remote: Remote) => {
      const [source, dest] = [pathOf(from, remote), pathOf(to, remote)];
      const [old] = await Promise.all([unlessRefused(remote.stat(dest)), remote.stat(source)]);
      const earlier = this.#moves.get(from);
      if (earlier?.to === to && !looksSame(earlier.old, old)) {
        throw new StorageError('PRECONDITION_FAILED', 'it seems to have been moved, and another file has its name now');
      }
      this.#moves.set(from, { to, old });
      const renaming = new Replacement(source, dest);
      replacement = renaming;
      await parents.around(remote, dest, () => renaming.run(remote));
      return true;
    };
    const undo = async (remote: Remote) => {
      await replacement?.recover(remote);
      await parents.undo(remote);
    };
    return this.#host(from)
      .use(call, rename, { undo })
      .catch((error) => {
        // A rename between file systems has no status of its own.
        if (hasCode(error, 'UNKNOWN', 'UNSUPPORTED')) return false;
        throw error;
      });
  }

  mkdir(at: Location, call: Call & { attributes: Attributes }): Promise<void> {
    return this.#at(at, call, async (remote, path) => {
      await new Parents().make(remote, path);
      const { mode, modified } = call.attributes;
      if (mode !== undefined || modified) await unlessRefused(remote.setAttributes(path, call.attributes, true));
    });
  }

  setAttributes(at: Location, call: Call & { attributes: Attributes }): Promise<void> {
    return this.#at(at, call, (remote, path) => remote.setAttributes(path, call.attributes));
  }

  async delete(targets: readonly Target[], call: Call): Promise<StorageError[]> {
    const [first] = targets;
    return first ? this.#host(first.at).use(call, (remote) => deleteAll(remote, targets)) : [];
  }

  identify(at: Location, call: Call & { follow?: boolean }): Promise<string> {
    const host = this.#host(at);
    return host.use(call, async (remote, { connection }) => {
      host.address ??= connection.address;
      const path = await realPath(remote, pathOf(at, remote), call.follow ?? false);
      return `ssh://${host.address}${withoutSlash(path)}`;
    });
  }

  async discardStaged(targets: readonly Location[], call: Call): Promise<void> {
    for (const host of new Set(targets.map((at) => this.#host(at)))) {
      const own = targets.filter((at) => this.#host(at) === host);
      await host.use(call, (remote) => discardStaged(remote, own));
    }
  }

  async close(): Promise<void> {
    for (const host of this.#hosts.values()) host.close(new StorageError('ABORTED', 'the service was closed'));
    this.#hosts.clear();
  }

  #host({ authority }: Location): Host {
    const host = this.#hosts.get(authority) ?? new Host(authority, this.options);
    this.#hosts.set(authority, host);
    return host;
  }

  #at<T>(at: Location, call: Call, work: (remote: Remote, path: string) => Promise<T>): Promise<T> {
    return this.#host(at).use(call, (remote) => work(remote, pathOf(at, remote)));
  }

  /** An edit has a condition, and reads the old file while it writes the new one. */
  #isInPlace({ ifAbsent, ifVersion }: WriteCall): boolean {
    return this.options.staging === false && !ifAbsent && ifVersion === undefined;
  }

  /** Runs `work` with a staged file for `at`, which is removed if the work fails. */
  #staged<T>(
    at: Location,
    call: WriteCall,
    work: (remote: Remote, staging: Staging, lease: Lease) => Promise<T>,
    { bulk = false, isInPlace = this.#isInPlace(call) } = {},
  ): Promise<T> {
    let staging: Staging | undefined;
    const start = (remote: Remote, lease: Lease) => {
      if (at.namesDirectory || at.path === '~') throw directoryInTheWay();
      staging = new Staging(pathOf(at, remote), call, isInPlace);
      return work(remote, staging, lease);
    };
    return this.#host(at).use(call, start, { bulk, undo: async (remote) => staging?.discard(remote) });
  }
}
