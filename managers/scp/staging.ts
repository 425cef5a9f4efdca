import { posix } from 'node:path';
import { hasCode, ifFound, StorageError } from '../../src/core/errors.js';
import { baseName } from '../../src/core/location.js';
import type { Entry, WriteCall } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { stagingName } from '../../src/core/staging-name.js';
import { alreadyExists, directoryInTheWay, isRefusal, refusalOf, unlessForbidden, unlessRefused } from './errors.js';
import { Lock } from './lock.js';
import { Parents } from './parents.js';
import { childOf } from './paths.js';
import { type Creation, looksSame, type Remote, type RemoteEntry } from './remote.js';
import { Replacement } from './replacement.js';
import { distinctTime } from './versions.js';

const DEFAULT_MODE = 0o666;
/** Further connections must be able to open the staged file. */
const OWNER_ACCESS = 0o600;

export type Terms = Pick<WriteCall, 'attributes' | 'ifAbsent' | 'ifVersion' | 'atomic' | 'durable'>;

/** A file or link that is made under another name beside its target, and then renamed. `isInPlace` skips both. */
export class Staging {
  readonly path: string;
  readonly #lock: Lock;
  #replacement: Replacement | undefined;
  readonly #parents = new Parents();
  #mode: number | undefined;
  /** What was at the target, if we have looked. */
  #old: RemoteEntry | undefined;
  /** The staged file, from when it is complete and the rename may have been sent. */
  #sealed: Entry | undefined;

  constructor(
    private readonly target: string,
    private readonly terms: Terms,
    readonly isInPlace = false,
  ) {
    this.path = isInPlace ? target : childOf(posix.dirname(target), stagingName(baseName(target)));
    this.#lock = new Lock(target, this.path);
    this.#mode = terms.attributes.mode;
  }

  /** Looks at what is to be replaced: to fail before much is sent, to keep its mode, and to differ from its version. */
  async inspect(remote: Remote): Promise<void> {
    const old = await unlessRefused(remote.stat(this.target));
    const isConditional = this.terms.ifVersion !== undefined;
    // A file in a parent's place is reported before the version, as on a disk.
    if (isConditional && !old) await this.#parents.make(remote, posix.dirname(this.target));
    this.#old = isConditional ? await this.#checkVersion(remote) : old;
    if (old?.type === 'directory') throw directoryInTheWay();
    if (old && this.terms.ifAbsent) throw alreadyExists();
    // A write replaces a link or a pipe, and never goes through it.
    if (this.isInPlace && (old?.type === 'symlink' || old?.unreadable)) await remote.remove(this.target);
    // The new file is ours, so it must not inherit set-id bits.
    if (old?.type === 'file' && old.mode !== undefined) this.#mode ??= old.mode & 0o777;
  }

  /** `make` is given the mode to create the file with, so that it is never more open than it will end up. */
  create<T>(remote: Remote, make: (creation: Creation) => Promise<T>): Promise<T> {
    const mode = ((this.#mode ?? DEFAULT_MODE) & 0o777) | OWNER_ACCESS;
    return this.#parents.around(remote, this.path, () => make({ mode, overwrites: this.isInPlace }));
  }

  /** May be repeated after a lost reply. */
  async commit(remote: Remote, size: number): Promise<Entry> {
    await this.recover(remote);
    if (this.isInPlace) this.#sealed ??= await this.#seal(remote, size);
    else if (!(await this.#isCommitted(remote))) {
      this.#sealed ??= await this.#seal(remote, size);
      await this.#publish(remote);
    }
    // Not every server can open a directory.
    const changed = this.terms.durable ? [posix.dirname(this.target), ...this.#parents.holders] : [];
    await Promise.all(changed.map((directory) => unlessRefused(remote.sync(directory))));
    return this.#sealed as Entry;
  }

  async link(remote: Remote, linkTarget: string): Promise<void> {
    await this.create(remote, () => remote.symlink(linkTarget, this.path));
    if (remote.knowsLinks) return this.#publish(remote);
    // The staged link has only shown that one can be made here.
    await remote.remove(this.path);
    await this.inspect(remote);
    if (this.#old) await remote.remove(this.target);
    await remote.symlink(linkTarget, this.target);
  }

  async #publish(remote: Remote): Promise<void> {
    const { ifAbsent, ifVersion } = this.terms;
    // Where replacing takes two steps, a file is absent between them.
    if (ifVersion === undefined && (!ifAbsent || remote.renameReplaces)) return this.#rename(remote, this.path);
    const check = async () => void (ifVersion !== undefined && (await this.#checkVersion(remote)));
    for (;;) {
      const from = await this.#lock.take(remote, check).catch((error) => Promise.reject(explainLoss(error)));
      if (from === this.path && this.terms.atomic) {
        throw new StorageError('UNSUPPORTED', 'the server allows no directory for a lock, so an update could be lost');
      }
      await check();
      const refused = await refusalOf(this.#rename(remote, from));
      if (!refused) return this.#lock.release(remote);
      if (from === this.path || (await ifFound(remote.stat(from)))) throw refused;
      // We were taken for dead, and have lost the lock.
      await this.recover(remote);
    }
  }

  /** After a failed commit: puts back an old file that was set aside, and gives up the lock. */
  async recover(remote: Remote): Promise<void> {
    await unlessRefused(this.#replacement?.recover(remote) ?? Promise.resolve());
    await this.#lock.leave(remote);
  }

  async discard(remote: Remote): Promise<void> {
    await this.recover(remote);
    await unlessRefused(remote.endFile(this.path));
    // Under its own name, nothing shows that the file is still ours.
    if (!this.isInPlace) await unlessRefused(remote.remove(this.path));
    await this.#parents.undo(remote);
  }

  async #rename(remote: Remote, from: string): Promise<void> {
    if (!this.terms.ifAbsent) {
      this.#replacement = new Replacement(from, this.target);
      return this.#replacement.run(remote);
    }
    try {
      await remote.renameNew(from, this.target);
    } catch (error) {
      throw isRefusal(error) && (await unlessRefused(remote.stat(this.target))) ? alreadyExists() : error;
    }
  }

  async #checkVersion(remote: Remote): Promise<RemoteEntry> {
    const present = await ifFound(remote.stat(this.target, true));
    if (present && present.version === this.terms.ifVersion) return present;
    throw new StorageError('PRECONDITION_FAILED', present ? 'the file has another version' : 'the file is missing');
  }

  async #seal(remote: Remote, size: number): Promise<Entry> {
    const { attributes, durable } = this.terms;
    const wanted = { mode: this.#mode, modified: attributes.modified };
    try {
      if (durable) await remote.sync(this.path);
      const entry = (await this.#describe(remote, wanted)) ?? { type: 'file', size };
      if ((entry.size ?? size) === size) return await this.#distinguish(remote, entry);
      throw new StorageError('CORRUPT', `the server stored ${entry.size} of the ${size} bytes that it acknowledged`);
    } catch (error) {
      throw explainLoss(error);
    }
  }

  /** Gives the staged file `attributes`. Many servers forbid that, and a drop box even a look. Files must still reach them. */
  async #describe(remote: Remote, attributes: Attributes): Promise<RemoteEntry | undefined> {
    const isWanted = (attributes.mode ?? attributes.modified) !== undefined;
    const setting = isWanted && unlessRefused(remote.setAttributes(this.path, attributes, true));
    return (await Promise.all([unlessForbidden(remote.stat(this.path)), setting]))[0];
  }

  async #distinguish(remote: Remote, staged: RemoteEntry): Promise<RemoteEntry> {
    const { ifVersion, attributes } = this.terms;
    const modified = distinctTime(staged, this.#old, {
      isConditional: ifVersion !== undefined,
      isDated: !!attributes.modified,
    });
    if (!modified) return staged;
    // Not every server answers in order.
    await unlessRefused(remote.setAttributes(this.path, { modified }, true));
    const entry = await remote.stat(this.path);
    if (ifVersion === undefined || entry.version !== ifVersion) return entry;
    const reason = 'the new file would have the version of the old, and the server lets no time be set';
    throw new StorageError('UNAVAILABLE', reason, { retryAfter: 1000, uploadLost: true });
  }

  async #isCommitted(remote: Remote): Promise<boolean> {
    if (!this.#sealed || (await ifFound(remote.stat(this.path)))) return false;
    const stored = await ifFound(remote.stat(this.target));
    if (looksSame(stored, this.#sealed) && !looksSame(stored, this.#old)) return true;
    throw stagedFileLost();
  }
}

/** For an error from working on the staged file. */
export function explainLoss(error: unknown): unknown {
  return hasCode(error, 'NOT_FOUND') ? stagedFileLost() : error;
}

function stagedFileLost(): StorageError {
  return new StorageError('UNAVAILABLE', 'the half-written file was removed from the server', { uploadLost: true });
}
