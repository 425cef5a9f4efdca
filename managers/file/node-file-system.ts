import { isUtf8 } from 'node:buffer';
import fs, { type BigIntStats, constants } from 'node:fs';
import type { Readable } from 'node:stream';
import { decodeName, encodeName, hasRawBytes } from '../../src/core/raw-names.js';
import { Burst } from './burst.js';
import { errno, except } from './errors.js';
import type { Created, FileSystem, NewFile, OpenFile, OpenMode, Ownership, SmallFile, Status } from './file-system.js';
import { BIGINT, mayBeGenerated, seconds, statusOf } from './status.js';

const { O_APPEND, O_CREAT, O_EXCL, O_NOCTTY = 0, O_NOFOLLOW = 0, O_NONBLOCK = 0, O_RDONLY, O_RDWR } = constants;
const FLAGS: Record<OpenMode, number> = {
  read: O_RDONLY | O_NONBLOCK | O_NOCTTY,
  create: O_RDWR | O_CREAT | O_EXCL,
  createToAppend: O_RDWR | O_CREAT | O_EXCL | O_APPEND,
  update: O_RDWR | O_NOFOLLOW,
  append: O_RDWR | O_APPEND | O_NOFOLLOW,
};

/** `statfs` types of Linux whose files have no true size: proc, sysfs, cgroup 1 and 2, debugfs, tracefs, securityfs. */
const GENERATED = new Set([0x9fa0, 0x62656572, 0x27e0eb, 0x63677270, 0x64626720, 0x74726163, 0x73636673]);
const REPLACEMENT_CHARACTER = '\ufffd';

type Done<T> = (error: Error | null, result?: T) => void;

// The callback API with plain descriptors costs far less for each call than node:fs/promises.
function call<T = void>(start: (done: Done<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => start((error, result) => (error ? reject(error) : resolve(result as T))));
}

/** The machine's own file system. */
export class NodeFileSystem implements FileSystem {
  readonly #generatedByDevice = new Map<bigint, boolean>();
  readonly #burst = new Burst();

  async open(path: string, mode: OpenMode, permissions = 0o666): Promise<OpenFile> {
    const fd = await call<number>((done) => fs.open(native(path), FLAGS[mode], permissions, done));
    return new Descriptor(fd, (stats) => this.#status(path, stats));
  }

  async stat(path: string): Promise<Status> {
    return this.#status(path, await call((done) => fs.stat(native(path), BIGINT, done)));
  }

  async lstat(path: string): Promise<Status> {
    const status = this.#isBursting(path) ? await this.#burst.run<Status>(path) : undefined;
    return status ?? this.#status(path, await call((done) => fs.lstat(native(path), BIGINT, done)));
  }

  createAtOnce(describe: () => NewFile): Promise<Created | undefined> | undefined {
    if (!this.#burst.isOn()) return undefined;
    const file = describe();
    const isRaw = hasRawBytes(file.path) || ('path' in file.content && hasRawBytes(file.content.path));
    return isRaw ? undefined : this.#burst.run(file);
  }

  readAtOnce(path: string, most: number): Promise<SmallFile | undefined> | undefined {
    return this.#isBursting(path) ? this.#burst.run<SmallFile>({ read: path, most }) : undefined;
  }

  async readdir(path: string): Promise<string[]> {
    const names = await call<string[]>((done) => fs.readdir(native(path), done));
    if (!names.some((name) => name.includes(REPLACEMENT_CHARACTER))) return names;
    // Latin-1 keeps each byte, in a fraction of the memory that a Buffer for each name would take.
    const raw = await call<string[]>((done) => fs.readdir(native(path), 'latin1', done));
    return raw.map((name) => decodeName(Buffer.from(name, 'latin1')));
  }

  async readlink(path: string): Promise<string> {
    const target = await call<Buffer>((done) => fs.readlink(native(path), 'buffer', done));
    if (!isUtf8(target)) throw errno('EILSEQ');
    return String(target);
  }

  async realpath(path: string): Promise<string> {
    return decodeName(await call((done) => fs.realpath.native(native(path), 'buffer', done)));
  }

  async mkdir(path: string, permissions: number): Promise<void> {
    await call((done) => fs.mkdir(native(path), permissions, done));
  }

  rmdir(path: string): Promise<void> {
    return call((done) => fs.rmdir(native(path), done));
  }

  unlink(path: string): Promise<void> {
    return call((done) => fs.unlink(native(path), done));
  }

  rename(from: string, to: string): Promise<void> {
    return call((done) => fs.rename(native(from), native(to), done));
  }

  link(from: string, to: string): Promise<void> {
    return call((done) => fs.link(native(from), native(to), done));
  }

  symlink(target: string, path: string): Promise<void> {
    return call((done) => fs.symlink(target, native(path), done));
  }

  async chmod(path: string, permissions: number): Promise<void> {
    // Only a descriptor is safe from a link that takes the name. A file that cannot be read gives none.
    const opening = O_NOFOLLOW
      ? call<number>((done) => fs.open(native(path), FLAGS.read | O_NOFOLLOW, done))
      : undefined;
    const fd = await opening?.catch(except('EACCES'));
    if (fd === undefined) return call((done) => fs.chmod(native(path), permissions, done));
    await call((done) => fs.fchmod(fd, permissions, done)).finally(() => call((done) => fs.close(fd, done)));
  }

  lutimes(path: string, modified: number): Promise<void> {
    return call((done) => fs.lutimes(native(path), new Date(), seconds(modified), done));
  }

  copyFile(from: string, to: string, cloneOnly: boolean): Promise<void> {
    const flags = constants.COPYFILE_EXCL | (cloneOnly ? constants.COPYFILE_FICLONE_FORCE : 0);
    return call((done) => fs.copyFile(native(from), native(to), flags, done));
  }

  #isBursting(path: string): boolean {
    return this.#burst.isOn() && !hasRawBytes(path);
  }

  async #status(path: string, stats: BigIntStats): Promise<Status> {
    const status = statusOf(stats);
    if (mayBeGenerated(stats) && (await this.#isGenerated(path, stats.dev))) status.size = undefined;
    return status;
  }

  async #isGenerated(path: string, device: bigint): Promise<boolean> {
    if (process.platform !== 'linux') return false;
    if (!this.#generatedByDevice.has(device)) {
      const system = await call<fs.StatsFs>((done) => fs.statfs(native(path), done)).catch(() => undefined);
      if (system) this.#generatedByDevice.set(device, GENERATED.has(system.type));
    }
    return this.#generatedByDevice.get(device) ?? false;
  }
}

/** Node would turn each raw byte into U+FFFD, and so name another file. Windows has names of UTF-16. */
function native(path: string): string | Buffer {
  return hasRawBytes(path) && process.platform !== 'win32' ? encodeName(path) : path;
}

/** Never closes under a running call, which could then reach the next file to be given its number. */
class Descriptor implements OpenFile {
  readonly #fd: number;
  readonly #describe: (stats: BigIntStats) => Promise<Status>;
  #running = 0;
  #onIdle?: () => void;
  #closed?: Promise<void>;

  constructor(fd: number, describe: (stats: BigIntStats) => Promise<Status>) {
    this.#fd = fd;
    this.#describe = describe;
  }

  async stat(): Promise<Status> {
    return this.#describe(await this.#call((done) => fs.fstat(this.#fd, BIGINT, done)));
  }

  read(buffer: Uint8Array, position: number | null): Promise<number> {
    return this.#call((done) => fs.read(this.#fd, buffer, 0, buffer.length, position, done));
  }

  write(chunks: readonly Uint8Array[], position: number | null): Promise<number> {
    return this.#call((done) => fs.writev(this.#fd, chunks, position, done));
  }

  truncate(size: number): Promise<void> {
    return this.#call((done) => fs.ftruncate(this.#fd, size, done));
  }

  chmod(permissions: number): Promise<void> {
    return this.#call((done) => fs.fchmod(this.#fd, permissions, done));
  }

  chown({ uid, gid }: Ownership): Promise<void> {
    return this.#call((done) => fs.fchown(this.#fd, uid, gid, done));
  }

  utimes(modified: number): Promise<void> {
    return this.#call((done) => fs.futimes(this.#fd, new Date(), seconds(modified), done));
  }

  sync(): Promise<void> {
    return this.#call((done) => fs.fsync(this.#fd, done));
  }

  close(): Promise<void> {
    this.#closed ??= call((done) => {
      this.#onIdle = () => fs.close(this.#fd, done);
      if (this.#running === 0) this.#onIdle();
    });
    return this.#closed;
  }

  async intoPipe(): Promise<Readable> {
    const { Socket } = await import('node:net');
    if (this.#closed) throw errno('EBADF');
    const pipe = new Socket({ fd: this.#fd, readable: true, writable: false });
    this.#closed = Promise.resolve();
    return pipe;
  }

  async #call<T = void>(start: (done: Done<T>) => void): Promise<T> {
    if (this.#closed) throw errno('EBADF');
    this.#running++;
    try {
      return await call(start);
    } finally {
      if (--this.#running === 0) this.#onIdle?.();
    }
  }
}
