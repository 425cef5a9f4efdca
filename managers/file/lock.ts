import { basename, dirname } from 'node:path';
import { sleep } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import { lockName } from '../../src/core/staging-name.js';
import { errno, except, hasErrno, ignore, unlessMissing } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, inside, type Status, stagingPathFor } from './file-system.js';
import { isRunning, isToken, newToken, thisProcess } from './owner.js';

const SLOT = '.afs-slot';
const HEARTBEAT = 10_000;
const MAX_PAUSE = 50;
const MAX_TRIES = 100;

/** Whether a holder keeps its lock, by whether it runs and the milliseconds since it gave a sign of life. */
type Patience = (running: boolean | undefined, silence: number) => boolean;

/** A commit takes a few system calls, and others wait for it. */
const keepsCommit: Patience = (running, silence) => running !== false && silence < 5000;
/** A download takes any time, and others go round it. */
export const keepsDownload: Patience = (running, silence) => running ?? silence < 60_000;

/**
 * A lock between processes, as docs/stores/file.md describes it: a directory that holds its holder's directory.
 * The holder changes files only by renames through `slot`, which is inside that. Taking the lock away removes the
 * holder's directory, so a holder that was paused can change nothing once it goes on.
 */
export class Lock {
  slot: string;
  readonly #fs: FileSystem;
  readonly #path: string;
  readonly #own: string;
  #heartbeat?: NodeJS.Timeout;

  private constructor(fs: FileSystem, path: string, token: string) {
    this.#fs = fs;
    this.#path = path;
    this.#own = inside(path, token);
    this.slot = inside(this.#own, SLOT);
  }

  /** Runs a check of `path` and the change that it guards. If the lock is lost in between, it runs them again. */
  static forCommit(fs: FileSystem, path: string, commit: (lock: Lock) => Promise<void>): Promise<void> {
    const lockPath = inside(dirname(path), lockName(basename(path), 'commit'));
    return exclusively(lockPath, () => Lock.#holding(fs, lockPath, commit));
  }

  static async #holding(fs: FileSystem, path: string, commit: (lock: Lock) => Promise<void>): Promise<void> {
    for (let tries = 1; ; tries++) {
      const lock = await Lock.#try(fs, path, keepsCommit);
      if (!lock) {
        await pause(tries);
        continue;
      }
      try {
        return await commit(lock);
      } catch (error) {
        if (!hasErrno(error, 'ENOENT') || (await fs.lstat(lock.#own).catch(unlessMissing))) throw error;
      } finally {
        await lock.release();
      }
    }
  }

  /** Resolves to `undefined` if another download of `path` is under way. */
  static async forDownload(fs: FileSystem, path: string): Promise<Lock | undefined> {
    const lock = await Lock.#try(fs, inside(dirname(path), lockName(basename(path), 'download')), keepsDownload);
    if (lock) lock.#heartbeat = setInterval(() => fs.lutimes(lock.#own, Date.now()).catch(ignore), HEARTBEAT).unref();
    return lock;
  }

  static async #try(fs: FileSystem, path: string, patience: Patience): Promise<Lock | undefined> {
    const lock = new Lock(fs, path, newToken(await thisProcess()));
    for (let tries = 1; tries <= MAX_TRIES; tries++) {
      const isNew = await fs.mkdir(path, 0o755).then(() => true, except('EEXIST'));
      if (isNew && (await lock.#enter())) return lock;
      // Whoever has just made the directory is about to enter it.
      await pause(tries);
      if (!isNew && !(await clearUnlessKept(fs, path, patience))) return undefined;
    }
    throw errno('EAGAIN');
  }

  /** Moves `path` into the slot. */
  async stow(path: string): Promise<void> {
    await this.#fs.rename(path, this.slot).catch((error) => {
      if (!hasErrno(error, 'EXDEV')) throw error;
      // Some unions of disks rename only within a directory. The lock then holds, but not against a paused holder.
      this.slot = stagingPathFor(this.#path);
      return this.#fs.rename(path, this.slot);
    });
  }

  /** Moves `path` into the slot if it is what is `expected`, even when a program that knows no lock replaces it. */
  async take(path: string, expected: (status: Status) => boolean): Promise<boolean> {
    if (!expected(await this.#fs.lstat(path))) return false;
    await this.stow(path);
    let isExpected = false;
    try {
      isExpected = expected(await this.#fs.lstat(this.slot));
      return isExpected;
    } finally {
      if (!isExpected) await this.putBack(path);
    }
  }

  /** Empties the slot. A file that has come to `path` meanwhile would have replaced this one, and stays. */
  async putBack(path: string): Promise<void> {
    const newer = await this.#fs.lstat(path).catch(ignore);
    await (newer ? this.#fs.unlink(this.slot) : this.#fs.rename(this.slot, path));
  }

  /** It never fails, and may be repeated. */
  async release(): Promise<void> {
    clearInterval(this.#heartbeat);
    await this.#fs.rmdir(this.#own).catch(ignore);
    await this.#fs.rmdir(this.#path).catch(ignore);
  }

  /** An empty lock may be removed and made again, so two can enter. The second sees the first, and leaves. */
  async #enter(): Promise<boolean> {
    let isAlone = false;
    try {
      await this.#fs.mkdir(this.#own, 0o700);
      isAlone = (await this.#fs.readdir(this.#path)).filter(isToken).join('/') === basename(this.#own);
    } catch (error) {
      const isAnotherUsers = hasErrno(error, 'EACCES') && !(await this.#fs.lstat(this.#path).catch(ignore))?.ours;
      if (!isAnotherUsers) unlessMissing(error);
    } finally {
      if (!isAlone) await this.release();
    }
    return isAlone;
  }
}

/** Removes the lock at `path` if its holder has ended or gone silent. */
export async function clearAbandoned(fs: FileSystem, path: string): Promise<void> {
  await clearUnlessKept(fs, path, keepsDownload);
}

/** Resolves to false if the lock stays with its holder. */
async function clearUnlessKept(fs: FileSystem, path: string, patience: Patience): Promise<boolean> {
  try {
    const lock = await fs.lstat(path);
    if (lock.type !== 'directory') {
      throw new StorageError('UNSUPPORTED', `it cannot be locked while ${basename(path)} is in the way; remove that`);
    }
    const holders = await fs.readdir(path).catch(except('EACCES'));
    if (!holders && patience(undefined, silenceOf(lock))) return false;
    for (const token of holders ?? []) {
      const holder = await fs.lstat(inside(path, token)).catch(except('EACCES'));
      if (patience(await isRunning(token), silenceOf(holder ?? lock))) return false;
      if (holder?.type !== 'directory' || !(await evict(fs, inside(path, token)))) return await setAside(fs, path);
    }
    if (!holders) return await setAside(fs, path);
    await fs.rmdir(path).catch(except('ENOTEMPTY', 'EEXIST'));
  } catch (error) {
    unlessMissing(error);
  }
  return true;
}

async function evict(fs: FileSystem, holder: string): Promise<boolean> {
  await fs.unlink(inside(holder, SLOT)).catch(ignore);
  return fs.rmdir(holder).then(
    () => true,
    (error) => hasErrno(error, 'ENOENT'),
  );
}

/** For a lock that cannot be emptied, such as another user's. Its holder's slot is then out of reach too. */
async function setAside(fs: FileSystem, path: string): Promise<true> {
  await fs.rename(path, stagingPathFor(path));
  return true;
}

export function silenceOf({ modified }: Status): number {
  return Math.abs(Date.now() - modified.getTime());
}

function pause(tries: number): Promise<void> {
  return sleep(Math.random() * Math.min(2 ** tries, MAX_PAUSE));
}
