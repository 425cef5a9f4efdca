import type { Container } from '../../src/core/archives.js';
import { StorageError } from '../../src/core/errors.js';
import type { Capabilities, Entry, Listed, Range, Reply } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import type { Limits } from '../../src/core/options.js';
import type { Sequence } from '../../src/core/sequences.js';
import type { Spool } from '../../src/core/spool.js';
import type { ZipOptions } from './options.js';

/** One way to lay entries out in a file. */
export interface Format<M extends Member> {
  /** Left out if the format keeps any time. */
  readonly timeRange?: Capabilities['timeRange'];
  /** Throws unless the file is there. Left out if `open` costs as little. */
  probe?(): Promise<void>;
  /** Pins the current version of the file, or throws `NOT_FOUND`. */
  open(): Promise<Archive<M>>;
  /** A writer for a new archive. */
  create(settings: WriterSettings): Writer<M>;
}

/** What a format is given to work with. */
export interface Context {
  container: Container;
  limits: Required<Limits>;
  spool(): Spool;
  /** Throws `LIMIT_EXCEEDED` if a file of `stored` bytes, or the outermost one around it, may not unpack so far. */
  checkExpansion(unpacked: number, stored: number): void;
}

/** The options of a call, which only zip has. */
export type FormatOptions = ZipOptions | undefined;

/** An entry as it is stored. Its path is whole; the root's, and that of a record that is no entry, is `''`. */
export interface Member extends Omit<Listed, 'verifier'> {
  sparse?: boolean;
  /** The bytes of its name, as Latin-1. Other tools tell entries apart by these, where we go by the decoded path. */
  spelling?: string;
}

/** One version of an archive. */
export interface Archive<M extends Member> {
  readonly file: Entry;
  /** Once it has been read to its end: why it may lack entries all the same. */
  readonly doubt?: StorageError;
  /** Every member, in stored order. `wanted` is the path that is about to be read. */
  members(options: FormatOptions, wanted?: string): Promise<readonly M[]>;
  /** Fills in the targets of these links, in a format that keeps them as content. */
  readLinks?(links: readonly M[], options: FormatOptions): Promise<void>;
  /** The members whose paths are selected, in one pass. */
  scan(selects: (path: string) => boolean, options: FormatOptions): AsyncIterable<Visit>;
  /** Where the format cannot seek, the reply is the whole content. */
  read(member: M, range: Range | undefined, options: FormatOptions): Promise<Content>;
  /** A writer for the next version. */
  edit(settings: WriterSettings, options: FormatOptions): Promise<Writer<M>>;
  close(): Promise<void>;
}

/** A member during a scan. */
export interface Visit {
  member: Member;
  body(): Body;
  /** The path of an earlier member with the same content. */
  sameAs?: string;
}

/** A member's content. */
export type Content = Omit<Reply, 'entry'> & Pick<Entry, 'verifier'>;

/** How the next version of an archive is to be written. */
export interface WriterSettings {
  reproducible: boolean;
  /** Of compression. */
  level?: number;
  password?: string;
}

/** Makes the bytes of an archive. Each body is read to its end before the next is started. */
export interface Writer<M extends Member> {
  /** Paths that readers look for at the very start, in their order. */
  readonly leading: readonly string[];
  /** Whether the archive is of a kind that has such entries, so that nothing may be written before them. */
  readonly expectsLeading: boolean;
  /** Throws if the entry cannot be stored exactly as it is. */
  check(entry: Addition<M>): void;
  /** The bytes of the next entries. */
  write(items: Sequence<Item<M>>): Body;
  /** The whole file, given the bytes of all its entries. */
  wrap(entries: Body): Body;
}

/** An old member to carry over, or a new entry. */
export type Item<M> = { kept: M } | Addition<M>;

/** An entry to be written. */
export interface Addition<M> {
  path: string;
  type: Entry['type'];
  mode: number;
  modified: Date;
  linkTarget?: string;
  /** Empty for all but files. */
  content: Buffer | Body;
  size?: number;
  /** The old member whose place it takes. */
  replaces?: M;
  /** The old member that it is the next version of. All that is not set here stays as that has it. */
  former?: M;
}

export const DEFAULT_MODES = { file: 0o644, directory: 0o755, symlink: 0o777 };

export function checkLevel(level: number | undefined, compression: string, least: number, most: number): void {
  if (level === undefined || (level >= least && level <= most)) return;
  throw new StorageError(
    'INVALID_ARGUMENT',
    `option "compressionLevel" must be ${least} to ${most} for ${compression}`,
  );
}

export function corrupt(reason: string, cause?: unknown): StorageError {
  return new StorageError('CORRUPT', reason, { cause });
}
