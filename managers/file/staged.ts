import type { Entry, StagedFile } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { applyLabels } from './attributes.js';
import { publishedEntry } from './entry.js';
import { except, failWrite, ignore, stagingLost, unlessRefused } from './errors.js';
import { type OpenFile, type Ownership, type Status, stagingPathFor } from './file-system.js';
import { lengthOf, readChunks, writeFully } from './io.js';
import type { Replacement } from './replacement.js';

/** An open file that will replace its target. */
export class Staged implements StagedFile {
  readonly present: StagedFile['present'];
  readonly #replacement: Replacement;
  readonly #path: string;
  readonly #file: OpenFile;
  #size: number;
  #sealed?: Promise<Status>;

  constructor(replacement: Replacement, path: string, file: OpenFile, present: StagedFile['present'] = []) {
    this.#replacement = replacement;
    this.#path = path;
    this.#file = file;
    this.present = present;
    this.#size = present.at(-1)?.end ?? 0;
  }

  /** Stages under a name that no one else knows. The file is never more open than its final mode. */
  static async create(replacement: Replacement): Promise<Staged> {
    const { fs, mode } = replacement;
    const path = stagingPathFor(replacement.path);
    try {
      return new Staged(replacement, path, await replacement.withParents(() => fs.open(path, 'create', mode)));
    } catch (error) {
      await replacement.discard();
      throw error;
    }
  }

  async writeAt(offset: number, chunks: readonly Uint8Array[]): Promise<void> {
    await writeFully(this.#file, chunks, offset).catch(failWrite);
    this.#size = Math.max(this.#size, offset + lengthOf(chunks));
  }

  /** Sets the size. What is never written is a hole. */
  async resize(size: number): Promise<void> {
    await this.#file.truncate(size).catch(failWrite);
    this.#size = size;
  }

  async *readBack(): Body {
    try {
      yield* readChunks(this.#file, 0, this.#size);
    } catch (error) {
      failWrite(error);
    }
  }

  commit(): Promise<Entry> {
    return this.commitBy(async () => {
      await this.close();
      await this.#replacement.publish(this.#path);
    });
  }

  /** `publish` must call `close` before the file shows. */
  async commitBy(publish: () => Promise<void>): Promise<Entry> {
    // Never sealed twice: a second flush can succeed although the first one lost data.
    this.#sealed ??= this.#seal();
    const status = await this.#sealed.catch(failWrite);
    await publish().catch(failWrite);
    return publishedEntry(status);
  }

  /** A network file system may report a failed write only now. Repeated, it gives the same outcome. */
  close(): Promise<void> {
    return this.#file.close();
  }

  async abort(): Promise<void> {
    await this.#file.close().catch(ignore);
    await this.#replacement.discard(this.#path);
  }

  async #seal(): Promise<Status> {
    const { fs, mode, call } = this.#replacement;
    const modified = this.#replacement.modified();
    if (modified !== undefined) await this.#file.utimes(modified).catch(unlessRefused);
    await applyLabels(fs, this.#path, call.attributes).catch(() => Promise.reject(stagingLost()));
    let status = await this.#file.stat();
    if (status.size !== this.#size) throw stagingLost();
    const ownership = await this.#replacement.ownershipFor(status);
    if (ownership) await this.#giveTo(ownership);
    // A change of owner clears the set-id bits.
    if (mode !== undefined && (ownership || status.mode !== mode)) {
      await this.#file.chmod(mode).catch(unlessRefused);
      status = await this.#file.stat();
    }
    if (call.durable) await this.#file.sync();
    return status;
  }

  /** As far as that is allowed: a user may choose among their groups, but only root may give a file away. */
  async #giveTo({ uid, gid }: Ownership): Promise<void> {
    const unlessForbidden = except('EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS');
    await this.#file.chown?.({ uid: -1, gid }).catch(unlessForbidden);
    await this.#file.chown?.({ uid, gid: -1 }).catch(unlessForbidden);
  }
}
