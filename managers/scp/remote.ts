import { StorageError } from '../../src/core/errors.js';
import type { Entry, Listed, Range, ReadCall, Reply } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { sourceChanged } from './errors.js';
import type { Pace } from './pace.js';

/** Who is waiting on a connection. */
export interface Caller {
  readonly signal: AbortSignal;
  touch(): void;
  sent?(bytes: number): Promise<void> | undefined;
}

/** A way to reach the files behind one SSH connection: SFTP, or the shell. */
export interface Transport {
  /** Every method of the result rejects, and sends nothing more, once the caller's signal aborts. */
  bind(caller: Caller): Remote;
  /** Whether `endFile` has anything to close here. */
  holdsOpen(path: string): boolean;
  /** Whether an upload would be lost with the connection. */
  isNeeded(): boolean;
}

/** Single file operations on a server. They fail with a `refusal`, or with the caller's abort reason. */
export interface Remote {
  /** What stands for `~` in a path. */
  readonly home: string;
  /** Gives no `linkTarget`. */
  stat(path: string, follow?: boolean): Promise<RemoteEntry>;
  /** Gives every name, or fails. `NOT_FOUND` means that there is no such directory. */
  readdir(path: string): Promise<Child[]>;
  readlink(path: string): Promise<string>;
  /** For a directory. */
  realpath(path: string): Promise<string>;
  /**
   * The body's last chunk comes only once the file is known to be unchanged. While it is not pulled, it keeps no other
   * call waiting. The caller's abort closes it.
   */
  read(path: string, wanted: Wanted, pace: Pace): Promise<Reply>;

  /** Makes a new file. The server's umask applies to its mode. */
  writeFile(path: string, data: Uint8Array, creation: Creation): Promise<void>;
  /** Makes a new file from another. Resolves to false, with nothing made, if the server cannot. */
  copyFile(from: string, path: string, size: number, creation: Creation): Promise<boolean>;
  /** Makes a new file for `writePart`. */
  startFile(path: string, creation: Creation): Promise<void>;
  /** Whether a half-written file may be opened again, and written at any offset. */
  readonly reopens: boolean;
  /** Never creates the file, so that one which was removed cannot come back with holes. */
  writePart(path: string, offset: number, data: Uint8Array): Promise<void>;
  /** Closes what `startFile` and `writePart` left open on this connection. */
  endFile(path: string): Promise<void>;
  /** Without `follow`, a link and what it leads to are left as they are. */
  setAttributes(path: string, attributes: Attributes, follow?: boolean): Promise<void>;
  /** Flushes a file or directory to disk, where the server can. */
  sync(path: string): Promise<void>;

  /** Renames a file to a name that must be free. */
  renameNew(from: string, to: string): Promise<void>;
  /** The server's own rename, which may refuse a name that is taken. */
  rename(from: string, to: string): Promise<void>;
  /** Whether `rename` is sure to replace a file in one step. */
  readonly renameReplaces: boolean;
  /** Whether the server takes a link for itself. If not, `rename` refuses to move one, and replaces one in two steps. */
  readonly knowsLinks: boolean;
  symlink(target: string, path: string): Promise<void>;
  mkdir(path: string): Promise<void>;
  remove(path: string): Promise<void>;
  rmdir(path: string): Promise<void>;
}

/** How a file is made. Only SFTP heeds the flags. */
export interface Creation {
  mode: number;
  /** A file that has the name is emptied. */
  overwrites?: boolean;
  /** It stays open until `endFile`, however many others are. */
  staysOpen?: boolean;
}

export type RemoteEntry = Omit<Listed, 'path'>;

/** A name in a directory. It has no `entry` if the listing did not say what it is. */
export interface Child {
  name: string;
  entry?: RemoteEntry;
}

/** Which bytes a read is for. */
export type Wanted = Pick<ReadCall, 'range' | 'version' | 'mayGrow'>;

/** SFTP has 32 bits for a time. */
export const LAST_SECOND = 2 ** 32 - 1;

const FILE_TYPE = 0o170000;
const TYPES: Record<number, Entry['type']> = { 0: 'file', 4: 'directory', 8: 'file', 10: 'symlink' };

export const hasType = ({ mode = 0 }: { mode?: number }) => (mode & FILE_TYPE) !== 0;

/** `mode` includes the file type, and `mtime` is in seconds. A server may leave any of them out. */
export function toEntry({ mode, size, mtime }: { mode?: number; size?: number; mtime?: number }): RemoteEntry {
  const type = TYPES[((mode ?? 0) & FILE_TYPE) >> 12];
  const entry: RemoteEntry = { type: type ?? 'file' };
  // As on a disk, a link has no mode of its own.
  if (mode !== undefined && type !== 'symlink') entry.mode = mode & 0o7777;
  if (mtime !== undefined) entry.modified = new Date(mtime * 1000);
  if (!type) entry.unreadable = 'it is a socket, a pipe or a device';
  if (type === 'file' && size !== undefined) {
    entry.size = size;
    if (mtime !== undefined) entry.version = `${size}-${mtime}`;
  }
  return entry;
}

export function sizeInVersion(version: string | undefined): number | undefined {
  const size = /^(\d+)-/.exec(version ?? '')?.[1];
  return size === undefined ? undefined : Number(size);
}

/** Throws unless `entry` is a file that can be read, and has `version` if one is given. */
export function checkReadable(entry: RemoteEntry, version?: string): void {
  if (entry.type === 'directory') throw new StorageError('INVALID_ARGUMENT', 'it is a directory, not a file');
  if (entry.unreadable) throw new StorageError('UNSUPPORTED', entry.unreadable);
  if (version !== undefined && entry.version !== version) throw sourceChanged();
}

/** Whether nothing that a server shows tells the two apart. */
export function looksSame(a: RemoteEntry | undefined, b: RemoteEntry | undefined): boolean {
  return a?.type === b?.type && a?.size === b?.size && a?.modified?.getTime() === b?.modified?.getTime();
}

/** Throws unless a file that was `before` when its read began may be what it is `now`. */
export function checkUnchanged(before: RemoteEntry, now: RemoteEntry, { mayGrow }: Wanted): void {
  const isNoShorter = (now.size ?? -1) >= (before.size ?? 0);
  if (!looksSame(before, now) && !(mayGrow && isNoShorter)) throw sourceChanged();
}

/** For a file of size 0 from which a byte was read. `now` is a later description of it. */
export function checkGrown(now: RemoteEntry, { mayGrow }: Wanted): void {
  if (now.size === 0) {
    throw new StorageError('UNSUPPORTED', 'it has content but no size, as under /proc; copy it to a plain file first');
  }
  if (!mayGrow) throw sourceChanged();
}

/** The bytes that `range` takes from a file of this size. */
export function spanOf(range: Range | undefined, size = Number.POSITIVE_INFINITY): { start: number; end: number } {
  if (!range) return { start: 0, end: size };
  if ('last' in range) return { start: Number.isFinite(size) ? Math.max(0, size - range.last) : 0, end: size };
  return { start: range.start, end: Math.max(range.start, Math.min(range.end ?? size, size)) };
}

/** The nearest time that a server can keep. */
export function toSeconds(time: Date): number {
  return Math.min(Math.max(0, Math.floor(time.getTime() / 1000)), LAST_SECOND);
}

/** Puts the timeout off during work that sends no bytes. If the server dies meanwhile, the keepalive tells. */
export async function patiently<T>(caller: Pick<Caller, 'touch'>, work: Promise<T>): Promise<T> {
  const timer = setInterval(() => caller.touch(), 100).unref();
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}

/** For a request that is sent ahead, and whose result may never be asked for. */
export function ahead<T>(request: Promise<T>): Promise<T> {
  request.catch(() => {});
  return request;
}
