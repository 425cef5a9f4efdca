import { basename, dirname } from 'node:path';
import type { Readable } from 'node:stream';
import type { Attributes } from '../../src/core/object.js';
import { stagingName } from '../../src/core/staging-name.js';

/** The attributes that a disk has no place for. */
export type Labels = Omit<Attributes, 'mode' | 'modified'>;

/** A user and a group. To `chown`, -1 means the one that the file has. */
export interface Ownership {
  uid: number;
  gid: number;
}

/** What `stat` tells. */
export interface Status {
  type: 'file' | 'directory' | 'symlink' | 'FIFO' | 'socket' | 'device';
  /** For a file, unless its content is made as it is read, as under /proc. */
  size?: number;
  /** Unless the system has none. */
  mode?: number;
  /** Whether its owner may not write to it. */
  readOnly?: boolean;
  modified: Date;
  /** How far the modification time is past a whole millisecond, where the version rests on it. */
  microseconds?: number;
  /** The ctime, where the file system shows one. */
  changed?: Date;
  /** The same for all names of one inode. */
  id: string;
  /** How many names it has. */
  links: number;
  /** Whether this process's user owns it. */
  ours: boolean;
  ownership?: Ownership;
  /** Whether it takes less room than its size, as a file with holes does. */
  sparse?: boolean;
  /** Changes with the content, and not with the name. */
  version: string;
  labels?: Labels;
}

/**
 * `read` follows links, and no other mode does. The two that create fail if the name is taken, and the others if it
 * is free. All of them can read.
 */
export type OpenMode = 'read' | 'create' | 'createToAppend' | 'update' | 'append';

/**
 * The system calls that the manager is written over. They act as in POSIX, and reject with an error whose `code`
 * is the errno's name. Paths are absolute, with `/` between segments. Times are in milliseconds, with fractions.
 */
export interface FileSystem {
  /** `permissions` are for a new file, and pass through the umask. Opening a FIFO does not wait. */
  open(path: string, mode: OpenMode, permissions?: number): Promise<OpenFile>;
  stat(path: string): Promise<Status>;
  lstat(path: string): Promise<Status>;
  /** Names that are not UTF-8 are spelled as in raw-names.ts, which every call understands. */
  readdir(path: string): Promise<string[]>;
  /** A target that is not UTF-8 is `EILSEQ`. */
  readlink(path: string): Promise<string>;
  realpath(path: string): Promise<string>;
  mkdir(path: string, permissions: number): Promise<void>;
  rmdir(path: string): Promise<void>;
  unlink(path: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  symlink(target: string, path: string): Promise<void>;
  /** A link is `ELOOP`. */
  chmod(path: string, permissions: number): Promise<void>;
  /** Sets the time of a link itself. */
  lutimes(path: string, modified: number): Promise<void>;
  /** Copies content and mode to a free name. With `cloneOnly`, it fails unless the two can share their blocks. */
  copyFile(from: string, to: string, cloneOnly: boolean): Promise<void>;
  /**
   * Stages a small file, with its parents, and renames it to a name that is free, all in one step. If that is not worth
   * it now, or anything is out of the ordinary, it changes nothing and gives `undefined`.
   */
  createAtOnce?(describe: () => NewFile): Promise<Created | undefined> | undefined;
  /** Reads a whole file of 1 to `most` bytes in one step, on the same terms. */
  readAtOnce?(path: string, most: number): Promise<SmallFile | undefined> | undefined;
  /** The type that its directory gives for a path, on a system that refuses to describe some of what it lists. */
  listedType?(path: string): Promise<'file' | 'directory' | undefined>;
  link?(from: string, to: string): Promise<void>;
  /** Adds to the labels, of a link itself. Labels stay with the inode. */
  setLabels?(path: string, labels: Labels): Promise<void>;
}

/** A file to copy, as it was when it was listed. */
export interface Original {
  path: string;
  size: number;
  version: string;
}

/** A file for `createAtOnce`. */
export interface NewFile {
  path: string;
  staged: string;
  content: Uint8Array | Original;
  mode: number | undefined;
  modified: number | undefined;
}

/** What `createAtOnce` gives. It is flat, as that crosses from a thread in a fraction of the time of a `Status`. */
export type Created = [version: string, mode: number | undefined, modified: number];

/** What `readAtOnce` gives. */
export interface SmallFile extends Status {
  content: Uint8Array;
}

/** An open file. */
export interface OpenFile {
  stat(): Promise<Status>;
  /** Resolves to the count of bytes read. A `position` of null means the next bytes. */
  read(buffer: Uint8Array, position: number | null): Promise<number>;
  /** Resolves to the count of bytes written, which may be short. A `position` of null appends. */
  write(chunks: readonly Uint8Array[], position: number | null): Promise<number>;
  truncate(size: number): Promise<void>;
  chmod(permissions: number): Promise<void>;
  chown?(ownership: Ownership): Promise<void>;
  utimes(modified: number): Promise<void>;
  sync(): Promise<void>;
  /** Waits for the calls under way. It may be repeated; any other call after it is `EBADF`. */
  close(): Promise<void>;
  /** Hands a FIFO over to a stream, which waits for a writer without holding a thread. */
  intoPipe?(): Promise<Readable>;
}

/** The path of `name` in `directory`. */
export function inside(directory: string, name: string): string {
  return directory.endsWith('/') ? directory + name : `${directory}/${name}`;
}

/** A new temporary name beside `path`. */
export function stagingPathFor(path: string): string {
  return inside(dirname(path), stagingName(basename(path)));
}

/** Whether it is a FIFO, socket or device. */
export function isSpecial({ type }: Status): boolean {
  return type !== 'file' && type !== 'directory' && type !== 'symlink';
}
