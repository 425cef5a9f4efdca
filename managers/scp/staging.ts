import { posix } from 'node:path';
import { hasCode, ifFound, StorageError } from '../../src/core/errors.js';
import { baseName } from '../../src/core/location.js';
import type { Entry, WriteCall } from '../../src/core/manager.js';
import { stagingName } from '../../src/core/staging-name.js';
import { alreadyExists, directoryInTheWay, isRefusal, unlessRefused } from './errors.js';
import { Parents } from './parents.js';
import { childOf } from './paths.js';
import type { Remote } from './remote.js';
import { Replacement } from './replacement.js';

const DEFAULT_MODE = 0o666;
/** Further connections must be able to open the staged file. */
const OWNER_ACCESS = 0o600;

export type Terms = Pick<WriteCall, 'attributes' | 'ifAbsent' | 'durable'>;

/** A file or link that is made under another name beside its target, and then renamed. */
export class Staging {
  readonly path: string;
  readonly #replacement: Replacement;
  readonly #parents = new Parents();
  #mode: number | undefined;
  /** The staged file, from when it is complete and the rename may have been sent. */
  #sealed: Entry | undefined;

  constructor(
    private readonly target: string,
    private readonly terms: Terms,
  ) {
    this.path = childOf(posix.dirname(target), stagingName(baseName(target)));
    this.#replacement = new Replacement(this.path, target);
    this.#mode = terms.attributes.mode;
  }

  /** Looks at what is to be replaced: to fail before much is sent, and to keep its mode. */
  async inspect(remote: Remote): Promise<void> {
    const old = await unlessRefused(remote.stat(this.target));
    if (old?.type === 'directory') throw directoryInTheWay();
    if (old && this.terms.ifAbsent) throw alreadyExists();
    // The new file is ours, so it must not inherit set-id bits.
    if (old?.type === 'file' && old.mode !== undefined) this.#mode ??= old.mode & 0o777;
  }

  /** `make` is given the mode to create the file with, so that it is never more open than it will end up. */
  create<T>(remote: Remote, make: (mode: number) => Promise<T>): Promise<T> {
    const mode = ((this.#mode ?? DEFAULT_MODE) & 0o777) | OWNER_ACCESS;
    return this.#parents.around(remote, this.path, () => make(mode));
  }

  /** May be repeated after a lost reply. */
  async commit(remote: Remote, size: number): Promise<Entry> {
    if (!(await this.#isCommitted(remote))) {
      this.#sealed ??= await this.#seal(remote, size);
      await this.publish(remote);
    }
    // Not every server can open a directory.
    if (this.terms.durable) await unlessRefused(remote.sync(posix.dirname(this.target)));
    return this.#sealed as Entry;
  }

  async publish(remote: Remote): Promise<void> {
    if (!this.terms.ifAbsent) return this.#replacement.run(remote);
    try {
      await remote.renameNew(this.path, this.target);
    } catch (error) {
      throw isRefusal(error) && (await unlessRefused(remote.stat(this.target))) ? alreadyExists() : error;
    }
  }

  /** Puts back an old file that a failed commit has set aside. */
  recover(remote: Remote): Promise<void> {
    return this.#replacement.recover(remote);
  }

  async discard(remote: Remote): Promise<void> {
    await unlessRefused(this.recover(remote));
    await unlessRefused(remote.endFile(this.path));
    await unlessRefused(remote.remove(this.path));
    await this.#parents.undo(remote);
  }

  async #seal(remote: Remote, size: number): Promise<Entry> {
    const { attributes, durable } = this.terms;
    const wanted = { mode: this.#mode, modified: attributes.modified };
    try {
      if (durable) await remote.sync(this.path);
      // Many servers forbid changing attributes, and that must not keep files from them.
      const setting =
        (wanted.mode ?? wanted.modified) !== undefined && unlessRefused(remote.setAttributes(this.path, wanted, true));
      const [entry] = await Promise.all([remote.stat(this.path), setting]);
      if ((entry.size ?? size) === size) return entry;
      throw new StorageError('CORRUPT', `the server stored ${entry.size} of the ${size} bytes that it acknowledged`);
    } catch (error) {
      throw explainLoss(error);
    }
  }

  async #isCommitted(remote: Remote): Promise<boolean> {
    if (!this.#sealed || (await ifFound(remote.stat(this.path)))) return false;
    const stored = await ifFound(remote.stat(this.target));
    if (stored && stored.version === this.#sealed.version) return true;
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
