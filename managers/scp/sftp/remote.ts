import { randomInt } from 'node:crypto';
import { posix } from 'node:path';
import ssh2, { type InputAttributes, type Stats } from 'ssh2';
import { abortable } from '../../../src/core/abort.js';
import { ifFound, StorageError } from '../../../src/core/errors.js';
import type { Reply } from '../../../src/core/manager.js';
import type { Attributes } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { stagingName } from '../../../src/core/staging-name.js';
import { alreadyExists, isForbidden, isRefusal, unlessForbidden, unlessRefused } from '../errors.js';
import type { Pace } from '../pace.js';
import { childOf } from '../paths.js';
import {
  type Caller,
  type Child,
  type Creation,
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

  /** ProFTPD describes and renames what a link leads to, so only servers that show that they know better are trusted. */
  get knowsLinks(): boolean {
    return this.channel.isOpenSsh || this.channel.offers('lsetstat@openssh.com');
  }

  get reopens(): boolean {
    return this.channel.hasPlainFiles;
  }

  async stat(path: string, follow = false): Promise<RemoteEntry> {
    const [stats, hasTarget] = await Promise.all([
      this.#ask<Stats>((sftp, done) => sftp[follow ? 'stat' : 'lstat'](path, done)),
      !follow && !this.knowsLinks && unlessRefused(this.readlink(path)),
    ]);
    const entry = toEntry(stats);
    // A server that gives even the root a target shows nothing by giving one.
    if (hasTarget && entry.type !== 'symlink' && !(await unlessRefused(this.readlink('/')))) return { type: 'symlink' };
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

  async writeFile(path: string, data: Uint8Array, creation: Creation): Promise<void> {
    const handle = await this.#create(path, creation);
    let closing: Promise<void> | undefined;
    try {
      await this.#file(path, handle).write(0, data, () => (closing = this.#close(handle)));
    } catch (error) {
      if (!closing) this.channel.drop(handle);
      throw await this.#explainWrite(error, path);
    }
  }

  async copyFile(from: string, path: string, size: number, creation: Creation): Promise<boolean> {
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
      await this.channel.writing.use(path, () => this.#create(path, creation), copy);
      await this.endFile(path);
      return true;
    } catch (error) {
      if (!isForbidden(error) || !this.channel.writing.has(path)) throw error;
      await this.endFile(path);
      await this.remove(path);
      return false;
    } finally {
      this.channel.drop(source);
    }
  }

  startFile(path: string, creation: Creation): Promise<void> {
    const { writing } = this.channel;
    return writing.use(
      path,
      () => this.#create(path, creation),
      async () => void (creation.staysOpen && writing.keepOpen(path)),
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
    const handle = (await unlessRefused(this.#open(path, READ))) ?? (await unlessForbidden(this.#open(path, WRITE)));
    if (!handle) return;
    const flushed = this.#ask((sftp, done) => sftp.ext_openssh_fsync(handle, done));
    await patiently(this.caller, unlessForbidden(flushed)).finally(() => this.channel.drop(handle));
  }

  async renameNew(from: string, to: string): Promise<void> {
    // OpenSSH's plain rename refuses a name that is taken, in one step. Other servers' may overwrite.
    if (!this.channel.isOpenSsh) {
      const link = () => this.#ask((sftp, done) => sftp.ext_openssh_hardlink(from, to, done)).then(() => true);
      // rclone offers hard links, and reports success without making one.
      const hasLinks = this.channel.hasPlainFiles && this.channel.offers('hardlink@openssh.com');
      if (hasLinks && (await unlessRefused(link()))) return this.remove(from);
      if (await ifFound(this.stat(to))) {
        // An earlier try, whose reply was lost, may have made the link.
        if (await unlessRefused(this.#areLinked(from, to))) return this.remove(from);
        throw alreadyExists();
      }
    }
    return this.#ask((sftp, done) => sftp.rename(from, to, done));
  }

  async rename(from: string, to: string): Promise<void> {
    const rename = () =>
      this.#ask((sftp, done) => sftp[this.renameReplaces ? 'ext_openssh_rename' : 'rename'](from, to, done));
    if (this.knowsLinks) return rename();
    const [source, old] = await Promise.all([from, to].map((path) => unlessRefused(this.stat(path))));
    if (source?.type === 'symlink')
      throw new StorageError('UNSUPPORTED', 'the server may not be able to rename a link');
    if (!source || old?.type !== 'symlink') return rename();
    const target = await this.readlink(to);
    await this.remove(to);
    await rename().catch(async (error) => {
      if (isRefusal(error)) await this.symlink(target, to);
      throw error;
    });
  }

  async symlink(target: string, path: string): Promise<void> {
    this.channel.swapsLinkPaths ??= await this.#swapsLinkPaths(path);
    await (this.channel.swapsLinkPaths ? this.#link(path, target) : this.#link(target, path));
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

  /** The standard has one order and OpenSSH the other. A trial between two names of our own is harmless in either. */
  async #swapsLinkPaths(beside: string): Promise<boolean> {
    const ownName = () => childOf(posix.dirname(beside), stagingName('link'));
    const [target, path] = [ownName(), ownName()];
    await this.#link(target, path);
    if (await ifFound(this.remove(path).then(() => true))) return false;
    await this.remove(target);
    return true;
  }

  #link(target: string, path: string): Promise<void> {
    return this.#ask((sftp, done) => sftp.symlink(target, path, done));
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

  #create(path: string, { mode, overwrites }: Creation): Promise<Buffer> {
    return this.#open(path, WRITE | CREAT | TRUNC | (overwrites ? 0 : EXCL), { mode });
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
