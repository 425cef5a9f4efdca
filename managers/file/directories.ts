import { dirname } from 'node:path';
import type { Attributes } from '../../src/core/object.js';
import { applyLabels } from './attributes.js';
import { errno, except, hasErrno, ignore, unlessMissing, unlessRefused } from './errors.js';
import type { FileSystem } from './file-system.js';

/** A write that fails may remove an empty parent just as another is about to use it. */
const MAX_TRIES = 10;
const MAX_FLUSHED = 10_000;

/** Windows and some network mounts cannot flush a directory, nor can anyone who may not read it. */
const unlessUnflushable = except('EACCES', 'EPERM', 'EISDIR', 'EINVAL', 'ENOTSUP', 'EBADF', 'EROFS');

/** Makes directories as writes need them, and takes them back if every one of those writes fails. */
export class Directories {
  readonly #fs: FileSystem;
  /** Made for writes of which none is committed yet. */
  readonly #provisional = new Set<string>();
  /** Known to outlast a power cut, with all their parents. */
  readonly #flushed = new Set<string>();

  constructor(fs: FileSystem) {
    this.#fs = fs;
  }

  /** Runs `create`, which puts something in `directory`, and makes that if it is missing. `keep` or `undo` must follow. */
  async within<T>(directory: string, create: () => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        if (tries > 1) await this.#makeProvisional(directory);
        return await create();
      } catch (error) {
        if (!hasErrno(error, 'ENOENT') || tries === MAX_TRIES) throw error;
      }
    }
  }

  keep(directory: string): void {
    for (const each of this.#provisional) {
      if (directory.startsWith(each) && (directory[each.length] ?? '/') === '/') this.#provisional.delete(each);
    }
  }

  /** Removes the provisional parents that are empty. One that another write is using is left to that write. */
  async undo(directory: string): Promise<void> {
    for (const each of upwardsFrom(directory)) {
      if (!this.#provisional.has(each)) continue;
      this.#provisional.delete(each);
      const stays = await this.#fs.rmdir(each).then(ignore, (error) => !hasErrno(error, 'ENOENT'));
      if (stays) return void this.#provisional.add(each);
    }
  }

  /** Makes a directory for good. */
  async make(path: string, attributes: Attributes): Promise<void> {
    const { mode, modified } = attributes;
    const parent = dirname(path);
    try {
      await this.within(parent, () => this.#makeOne(path, mode === undefined ? 0o777 : mode | 0o700));
    } catch (error) {
      await this.undo(parent);
      throw error;
    }
    this.keep(path);
    if (Object.values(attributes).every((value) => value === undefined)) return;
    const real = (await this.#fs.lstat(path)).type === 'symlink' ? await this.#fs.realpath(path) : path;
    if (mode !== undefined) await this.#fs.chmod(real, mode).catch(unlessRefused);
    if (modified) await this.#fs.lutimes(real, modified.getTime()).catch(unlessRefused);
    await applyLabels(this.#fs, real, attributes);
  }

  /** Makes the names in `directory` outlast a power cut, and the path to it, which any earlier call may have made. */
  async flush(directory: string): Promise<void> {
    await this.#sync(directory);
    const unknown: string[] = [];
    for (const each of upwardsFrom(directory)) {
      if (this.#flushed.has(each)) break;
      unknown.push(each);
    }
    for (const each of unknown) await this.#sync(dirname(each));
    if (this.#flushed.size > MAX_FLUSHED) this.#flushed.clear();
    for (const each of unknown) this.#flushed.add(each);
  }

  /** To be called when a directory is renamed. */
  forgetFlushes(): void {
    if (this.#flushed.size > 0) this.#flushed.clear();
  }

  async #sync(directory: string): Promise<void> {
    const handle = await this.#fs.open(directory, 'read').catch(unlessUnflushable);
    await handle
      ?.sync()
      .catch(unlessUnflushable)
      .finally(() => handle.close());
  }

  async #makeProvisional(path: string): Promise<void> {
    const made = await this.#makeOne(path, 0o777).catch(async (error) => {
      if (!hasErrno(error, 'ENOENT') || dirname(path) === path) throw error;
      await this.#makeProvisional(dirname(path));
      return this.#makeOne(path, 0o777);
    });
    if (made) this.#provisional.add(path);
  }

  /** Resolves to false if it was there already. */
  async #makeOne(path: string, permissions: number): Promise<boolean> {
    try {
      await this.#fs.mkdir(path, permissions);
      this.#flushed.delete(path);
      return true;
    } catch (error) {
      if (hasErrno(error, 'ENOENT')) throw error;
      // Not by EEXIST alone: a root or a read-only mount gives other errors for a directory that is there.
      const found = await this.#fs.stat(path).catch(unlessMissing);
      if (found?.type === 'directory') return false;
      if (!hasErrno(error, 'EEXIST')) throw error;
      const inTheWay = found ?? (await this.#fs.lstat(path));
      if (inTheWay.type === 'directory') return false;
      throw errno('ENOTDIR');
    }
  }
}

function* upwardsFrom(directory: string): Generator<string> {
  for (let each = directory; dirname(each) !== each; each = dirname(each)) yield each;
}
