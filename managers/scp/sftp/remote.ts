import { randomInt } from 'node:crypto';
import { posix } from 'node:path';
import ssh2, { type InputAttributes, type Stats } from 'ssh2';
import { abortable } from '../../../src/core/abort.js';
import { ifFound, StorageError } from '../../../src/core/errors.js';
import type { Reply } from '../../../src/core/manager.js';
import type { Attributes } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { alreadyExists, isRefusal, unlessRefused } from '../errors.js';
import type { Pace } from '../pace.js';
import {
  type Caller,
  type Child,
  checkReadable,
  hasType,
  patiently,
  type Remote,
  type RemoteEntry,
  sizeInVersion,
  toEntry,
  toSeconds,
  type Wanted,
} from '../remote.js';
import { endingAtEof, type Send, type SftpChannel } from './channel.js';
import { Listing } from './listing.js';
import { OpenFile } from './open-file.js';

const { READ, WRITE, CREAT, TRUNC, EXCL } = ssh2.utils.sftp.OPEN_MODE;
const CREATE = WRITE | CREAT | TRUNC | EXCL;
/** The server answers nobody else on the connection while it copies this much. */
const COPY_STEP = 32 * MIB;

/** The file operations, by SFTP version 3 and OpenSSH's extensions. */
export class SftpRemote implements Remote {
  readonly home = '.';

  constructor(
    private readonly channel: SftpChannel,
    private readonly caller: Caller,
  ) {}

  get renameReplaces(): boolean {
    return this.channel.offers('posix-rename@openssh.com');
  }

  async stat(path: string, follow = false): Promise<RemoteEntry> {
    const stats = await this.#ask<Stats>((sftp, done) => sftp[follow ? 'stat' : 'lstat'](path, done));
    const entry = toEntry(stats);
    if (hasType(stats)) return entry;
    // The server does not say what it is, so we try what only a link, and then what only a directory allows.
    if (!follow && (await unlessRefused(this.readlink(path)))) return { type: 'symlink', modified: entry.modified };
    const handle = await unlessRefused(this.channel.open(this.caller, (sftp, done) => sftp.opendir(path, done)));
    if (!handle) return entry;
    this.channel.drop(handle);
    return { type: 'directory', mode: entry.mode, modified: entry.modified };
  }

  readdir(path: string): Promise<Child[]> {
    return new Listing(this.channel, this.caller, path).read();
  }

  readlink(path: string): Promise<string> {
    return this.#ask((sftp, done) => sftp.readlink(path, done));
  }

  realpath(path: string): Promise<string> {
    return this.#ask((sftp, done) => sftp.realpath(path, done));
  }

  async read(path: string, wanted: Wanted, pace: Pace): Promise<Reply> {
    const { version } = wanted;
    let size = sizeInVersion(version);
    if (size === undefined) {
      // Opening a pipe would block the whole session.
      const entry = await this.stat(path, true);
      checkReadable(entry, version);
      size = entry.size;
    }
    return this.#file(path, await this.#open(path, READ)).read(wanted, pace, size);
  }

  async writeFile(path: string, data: Uint8Array, mode: number): Promise<void> {
    const handle = await this.#open(path, CREATE, { mode });
    let closing: Promise<void> | undefined;
    try {
      await this.#file(path, handle).write(0, data, () => (closing = this.#close(handle)));
    } catch (error) {
      if (!closing) this.channel.drop(handle);
      throw await this.#explainWrite(error, path);
    }
  }

  async copyFile(from: string, path: string, size: number, mode: number): Promise<boolean> {
    if (!this.channel.offers('copy-data')) return false;
    const source = await this.#open(from, READ);
    try {
      const copy = async (dest: Buffer) => {
        for (let at = 0; at < size; at += COPY_STEP) {
          const length = Math.min(COPY_STEP, size - at);
          const step = this.#ask<unknown>((sftp, done) =>
            sftp.ext_copy_data(source, at, length, dest, at, endingAtEof(done)),
          );
          await patiently(this.caller, step);
        }
      };
      await this.channel.writing.use(path, () => this.#open(path, CREATE, { mode }), copy);
      await this.endFile(path);
      return true;
    } finally {
      this.channel.drop(source);
    }
  }

  startFile(path: string, mode: number): Promise<void> {
    return this.channel.writing.use(
      path,
      () => this.#open(path, CREATE, { mode }),
      async () => {},
    );
  }

  writePart(path: string, offset: number, data: Uint8Array): Promise<void> {
    const write = (handle: Buffer) =>
      this.#file(path, handle)
        .write(offset, data)
        .catch(async (error) => {
          throw await this.#explainWrite(error, path);
        });
    return this.channel.writing.use(path, () => this.#open(path, WRITE), write);
  }

  endFile(path: string): Promise<void> {
    return patiently(this.caller, abortable(this.channel.writing.end(path), this.caller.signal));
  }

  async setAttributes(path: string, { mode, modified }: Attributes, follow = false): Promise<void> {
    const times = modified && { atime: toSeconds(new Date()), mtime: toSeconds(modified) };
    const set = (method: 'setstat' | 'ext_openssh_lsetstat') =>
      this.#ask((sftp, done) => sftp[method](path, { mode, ...times }, done));
    if (follow) return set('setstat');
    const isLink = async () => (await this.stat(path)).type === 'symlink';
    if (await isLink()) return;
    if (!this.channel.offers('lsetstat@openssh.com')) return set('setstat');
    // It follows no link that has appeared since, but it cannot set a mode on every system.
    await set('ext_openssh_lsetstat').catch(async (error) => {
      if (!isRefusal(error)) throw error;
      if (!(await isLink())) await set('setstat');
    });
  }

  async sync(path: string): Promise<void> {
    if (!this.channel.offers('fsync@openssh.com')) return;
    // A drop box lets us write a file but not read it, and a directory opens for reading alone.
    const handle = (await unlessRefused(this.#open(path, READ))) ?? (await this.#open(path, WRITE));
    const flushed = this.#ask((sftp, done) => sftp.ext_openssh_fsync(handle, done));
    await patiently(this.caller, flushed).finally(() => this.channel.drop(handle));
  }

  async renameNew(from: string, to: string): Promise<void> {
    // OpenSSH's plain rename refuses a name that is taken, in one step. Other servers' may overwrite.
    if (!this.channel.isOpenSsh) {
      const link = () => this.#ask((sftp, done) => sftp.ext_openssh_hardlink(from, to, done)).then(() => true);
      if (this.channel.offers('hardlink@openssh.com') && (await unlessRefused(link()))) return this.remove(from);
      if (await ifFound(this.stat(to))) {
        // An earlier try, whose reply was lost, may have made the link.
        if (await unlessRefused(this.#areLinked(from, to))) return this.remove(from);
        throw alreadyExists();
      }
    }
    return this.#ask((sftp, done) => sftp.rename(from, to, done));
  }

  rename(from: string, to: string): Promise<void> {
    return this.#ask((sftp, done) => sftp[this.renameReplaces ? 'ext_openssh_rename' : 'rename'](from, to, done));
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#ask((sftp, done) => sftp.symlink(target, path, done));
  }

  mkdir(path: string): Promise<void> {
    return this.#ask((sftp, done) => sftp.mkdir(path, done));
  }

  remove(path: string): Promise<void> {
    return this.#ask((sftp, done) => sftp.unlink(path, done));
  }

  rmdir(path: string): Promise<void> {
    return this.#ask((sftp, done) => sftp.rmdir(path, done));
  }

  /** SFTP shows no inodes, but a new access time on our own file shows under all its names. */
  async #areLinked(own: string, other: string): Promise<boolean> {
    const lstat = (path: string) => this.#ask<Stats>((sftp, done) => sftp.lstat(path, done));
    const { mtime, mode } = await lstat(own);
    if (toEntry({ mode }).type !== 'file') return false;
    const atime = randomInt(2 ** 30);
    await this.#ask((sftp, done) => sftp.setstat(own, { atime, mtime }, done));
    return (await lstat(other)).atime === atime;
  }

  /** A full disk has no status of its own. */
  async #explainWrite(error: unknown, path: string): Promise<unknown> {
    if (!isRefusal(error) || !this.channel.offers('statvfs@openssh.com')) return error;
    const space = await unlessRefused(
      this.#ask<{ f_bavail: number }>((sftp, done) => sftp.ext_openssh_statvfs(posix.dirname(path), done)),
    );
    return space?.f_bavail === 0 ? new StorageError('LIMIT_EXCEEDED', "the server's disk is full") : error;
  }

  #open(path: string, flags: number, attributes: InputAttributes = {}): Promise<Buffer> {
    return this.channel.open(this.caller, (sftp, done) => sftp.open(path, flags, attributes, done));
  }

  #close(handle: Buffer): Promise<void> {
    return this.#ask((sftp, done) => sftp.close(handle, done));
  }

  #file(path: string, handle: Buffer): OpenFile {
    return new OpenFile(this.channel, this.caller, path, handle);
  }

  #ask<T = void>(send: Send<T>): Promise<T> {
    return this.channel.request(this.caller, send);
  }
}
