import { randomInt } from 'node:crypto';
import { posix } from 'node:path';
import ssh2, { type FileEntry, type InputAttributes, type Stats } from 'ssh2';
import { ifFound, StorageError } from '../../../src/core/errors.js';
import type { Listed, Reply } from '../../../src/core/manager.js';
import type { Attributes } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { alreadyExists, isRefusal, unlessRefused } from '../errors.js';
import {
  ahead,
  type Caller,
  checkReadable,
  patiently,
  type Remote,
  type RemoteEntry,
  sizeInVersion,
  toEntry,
  toSeconds,
  type Wanted,
} from '../remote.js';
import type { Send, SftpChannel } from './channel.js';
import { OpenFile } from './open-file.js';

const { READ, WRITE, CREAT, TRUNC, EXCL } = ssh2.utils.sftp.OPEN_MODE;
const CREATE = WRITE | CREAT | TRUNC | EXCL;
const MOST_READDIRS = 16;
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
    return toEntry(await this.#ask<Stats>((sftp, done) => sftp[follow ? 'stat' : 'lstat'](path, done)));
  }

  async readdir(path: string): Promise<Listed[]> {
    const handle = await this.#handle((sftp, done) => sftp.opendir(path, done));
    const next = () => ahead(this.#ask<FileEntry[] | undefined>((sftp, done) => sftp.readdir(handle, done)));
    const entries: Listed[] = [];
    try {
      const inFlight = [next(), next()];
      for (let batch = await inFlight.shift(); batch; batch = await inFlight.shift()) {
        for (const { filename, attrs } of batch) entries.push({ ...toEntry(attrs), path: filename });
        // Most directories fit in one reply, and a large one earns a wider window as it goes.
        inFlight.push(next());
        if (inFlight.length < MOST_READDIRS) inFlight.push(next());
      }
      return entries;
    } finally {
      this.channel.drop(handle);
    }
  }

  readlink(path: string): Promise<string> {
    return this.#ask((sftp, done) => sftp.readlink(path, done));
  }

  realpath(path: string): Promise<string> {
    return this.#ask((sftp, done) => sftp.realpath(path, done));
  }

  async read(path: string, wanted: Wanted): Promise<Reply> {
    const { version } = wanted;
    let size = sizeInVersion(version);
    if (size === undefined) {
      // Opening a pipe would block the whole session.
      const entry = await this.stat(path, true);
      checkReadable(entry, version);
      size = entry.size;
    }
    return this.#file(path, await this.#open(path, READ)).read(wanted, size);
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
      await this.startFile(path, mode);
      const dest = await this.#writingHandle(path);
      for (let at = 0; at < size; at += COPY_STEP) {
        const length = Math.min(COPY_STEP, size - at);
        const step = this.#ask((sftp, done) => sftp.ext_copy_data(source, at, length, dest, at, done));
        await patiently(this.caller, step);
      }
      await this.endFile(path);
      return true;
    } finally {
      this.channel.drop(source);
    }
  }

  async startFile(path: string, mode: number): Promise<void> {
    this.channel.writing.set(path, Promise.resolve(await this.#open(path, CREATE, { mode })));
  }

  async writePart(path: string, offset: number, data: Uint8Array): Promise<void> {
    const file = this.#file(path, await this.#writingHandle(path));
    await file.write(offset, data).catch(async (error) => {
      throw await this.#explainWrite(error, path);
    });
  }

  async endFile(path: string): Promise<void> {
    const handle = await this.channel.writing.get(path)?.catch(() => undefined);
    this.channel.writing.delete(path);
    if (handle) await patiently(this.caller, this.#close(handle));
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

  /** The parts that go over one connection share a handle. */
  async #writingHandle(path: string): Promise<Buffer> {
    const { writing } = this.channel;
    const shared = writing.get(path);
    // Whoever asked for it may have been aborted since.
    if (shared) return shared.catch(() => this.#writingHandle(path));
    const opening = this.#open(path, WRITE).catch((error) => {
      writing.delete(path);
      throw error;
    });
    writing.set(path, opening);
    return opening;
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
    return this.#handle((sftp, done) => sftp.open(path, flags, attributes, done));
  }

  #handle(send: Send<Buffer>): Promise<Buffer> {
    return this.channel.request(this.caller, send, (handle) => this.channel.drop(handle));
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
