import type { Delegate } from './delegate.js';
import type { StorageError } from './errors.js';
import type { Attributes, Matcher, Modifier, StorageObject, TransformFactory } from './object.js';
import type { Url } from './parse-url.js';

/** Options of single stores, such as `s3`. Each manager adds its own to this interface. */
// biome-ignore lint/suspicious/noEmptyInterface: managers augment it
export interface StoreOptions {}

/** Bounds on memory and on what untrusted input can ask for. Sizes are in bytes. */
export interface Limits {
  /** Buffered at once in one service, over all transfers. Default: 128 MiB. Given to a call, it bounds that call apart. */
  memory?: number;
  /** The largest result of `download`. Default: 1 GiB. */
  download?: number;
  /** Entries in one archive. Default: 5,000,000. */
  archiveEntries?: number;
  /** Archives inside archives. Default: 8. */
  archiveNesting?: number;
  /** How many times its stored size an archive may unpack to, once past `archiveExpansionFrom`. Default: 500. */
  archiveExpansion?: number;
  /** Default: 1 GiB. */
  archiveExpansionFrom?: number;
  /** A manifest, ignore or checksum file. Default: 64 MiB. */
  textFile?: number;
  /** Redirects of one request. Default: 20. */
  redirects?: number;
}

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;

export const DEFAULT_LIMITS: Required<Limits> = {
  memory: 128 * MIB,
  download: GIB,
  archiveEntries: 5_000_000,
  archiveNesting: 8,
  archiveExpansion: 500,
  archiveExpansionFrom: GIB,
  textFile: 64 * MIB,
  redirects: 20,
};

/** A failure that is about to be retried. */
export interface RetryEvent {
  error: StorageError;
  /** Failures in a row without progress, from 1. */
  attempt: number;
  /** The most that are allowed. */
  retries: number;
  /** Milliseconds until the next try. */
  delay: number;
  url: string;
  /** For a read or a part: the position in the file from which it goes on. */
  offset?: number;
}

/** How far an operation has come. No byte is counted twice. */
export interface ProgressEvent {
  bytes: number;
  /** Of the files found so far; absent once one has an unknown size. */
  totalBytes?: number;
  /** Files that are finished. */
  files: number;
  /** Files found so far. */
  totalFiles: number;
  /** The file that has just moved on. */
  file: { url: string; path: string; bytes: number; size?: number; done: boolean };
}

/** What a transfer or `delete` did with one object, or would do under `dryRun`. URLs hold no secrets. */
export interface ObjectEvent {
  /** `update` gives the destination another mode or time, and leaves its content. */
  action: 'copy' | 'move' | 'mkdir' | 'update' | 'skip' | 'delete' | 'fail';
  object: StorageObject;
  /** Where it goes, but for `delete`. */
  dest?: { url: string; path: string };
  /**
   * Why no content was sent. With `unsupported`, `unsafe` or `vanished`, the destination may lack it.
   * A `copy` has the reason `growing` if the file was appended to meanwhile, so that the copy lacks its end.
   * It has the reason `unextracted` if `extract` is set, and the file was copied as it is.
   */
  reason?: 'exists' | 'unchanged' | 'unsupported' | 'unsafe' | 'vanished' | 'growing' | 'unextracted';
  error?: StorageError;
}

/** Options of every call. */
export interface CallOptions extends StoreOptions {
  signal?: AbortSignal;
  /**
   * Failures in a row without progress that are retried. Default: 5, and a minute of refused or broken connections
   * once the call has made progress.
   */
  retries?: number;
  /** Milliseconds without a byte before a request fails; 0 for never. Waiting on a slow consumer does not count. Default: 20,000. */
  timeout?: number;
  /** The wait before the first retry, in milliseconds. Later ones grow. Default: 100. */
  retryDelay?: number;
  /** Bytes a second, over all that the call moves. Set on the service or a base, it holds for all their calls together. */
  bandwidth?: number;
  onRetry?(event: RetryEvent): void;
  onProgress?(event: ProgressEvent): void;
  limits?: Limits;
}

/** How ranges are read. None of it needs setting. */
export interface ReadTuning {
  /** The most connections for one object. Default: adaptive, up to 16, or 64 for a bucket. */
  chunks?: number;
  /** Bytes in one request. Default: adaptive. */
  chunkSize?: number;
  /** Bytes fetched ahead of the consumer. Default: 64 MiB. */
  readAhead?: number;
}

/** Options for content on its way. */
export interface ContentOptions {
  /** The expected digest, as `sha256:<hex>`; also md5, sha1 and sha512. Of the bytes read, before modifiers. */
  checksum?: string;
  modify?: Modifier | TransformFactory | readonly (Modifier | TransformFactory)[];
}

/** Options of `open`, `openURL` and `download`. */
export interface ReadOptions extends CallOptions, ReadTuning, ContentOptions {
  /** The first byte, or a function that picks it once the object is known. A negative number counts from the end. */
  start?: number | ((object: StorageObject) => number | undefined);
  /** The most bytes to read. */
  size?: number;
  /** The algorithm for `digest`: any that `node:crypto` has. */
  hash?: string;
}

/** Options of `download`. */
export interface DownloadOptions extends ReadOptions {
  /** Gives a string in place of a `Buffer`. */
  encoding?: BufferEncoding;
}

/** Options of `file`. They hold for every read of it. */
export interface FileOptions extends CallOptions, ReadTuning {}

/** What a write sets, and how. A store that cannot honour one of these refuses it with `UNSUPPORTED`. */
export interface WriteSettings extends Attributes {
  /** Fail with `ALREADY_EXISTS` if the file is there. */
  ifAbsent?: boolean;
  /** Leave out the attributes that the store cannot keep, in place of refusing them. Conditions are never left out. */
  dropUnsupported?: boolean;
  /** Bytes in one part of an upload. Default: the least that fits the store's limits. */
  partSize?: number;
  /** For an archive: sorted entries with fixed times and modes, so that equal content gives equal bytes. */
  reproducible?: boolean;
  /** For an archive: 0 to 9 in a zip or a `.tar.gz`, where 0 stores and 6 is the default, and 1 to 19 in a `.tar.zst`. */
  compressionLevel?: number;
}

/** Options of `upload` and `writer`. */
export interface WriteOptions extends CallOptions, WriteSettings, ContentOptions {
  /** Fail with `PRECONDITION_FAILED` unless the file has this version. */
  ifVersion?: string;
  /** The length of a stream, if it is known: parts are sized for it, and another length is an error. */
  size?: number;
}

/** Options of `update`. A file that is there keeps the attributes that are not given. */
export interface UpdateOptions
  extends CallOptions,
    Omit<Attributes, 'modified'>,
    Pick<WriteSettings, 'dropUnsupported'> {}

/** Options of `create`. */
export interface CreateOptions extends CallOptions, WriteSettings {
  directory?: boolean;
  /** Makes a symbolic link to this path. */
  linkTarget?: string;
}

/** Options of `stat` and `exists`. */
export interface StatOptions extends CallOptions {
  /** Take what a link points to in place of the link. */
  followSymlinks?: boolean;
}

/** Options of `walk`. */
export interface WalkOptions extends StatOptions {
  /** A matcher, a glob, or a list of globs. */
  match?: Matcher | string | readonly string[];
}

/** Options of `list`. */
export interface ListOptions extends WalkOptions {
  recursive?: boolean;
  /** Start after this path, or after this object of the page before. */
  after?: string | Pick<StorageObject, 'path' | 'type'>;
  offset?: number;
  limit?: number;
}

/** Options of operations over many objects. */
export interface TreeOptions extends CallOptions {
  /** A matcher, a glob, or a list of globs. */
  match?: Matcher | string | readonly string[];
  /** Files at once. Default: adaptive. */
  concurrency?: number;
  /** Report and count what would be done, and change nothing. */
  dryRun?: boolean;
  /** Go on past a failed object, and throw `INCOMPLETE` at the end. */
  continueOnError?: boolean;
  /** Called for each object. The operation waits for a promise that it returns. */
  onObject?(event: ObjectEvent): unknown;
}

/** Options of `delete`. */
export interface DeleteOptions extends TreeOptions {
  /** Needed for a directory that is not empty. */
  recursive?: boolean;
}

/** Options of `clean`. */
export interface CleanOptions extends CallOptions, Pick<TreeOptions, 'dryRun' | 'onObject'> {
  /** Milliseconds for which a leftover must have been untouched. Default: a day. */
  olderThan?: number;
}

/** Options of `copy` and `move`. */
export interface TransferOptions extends TreeOptions, WalkOptions, ReadOptions, Omit<WriteOptions, 'size'> {
  /** Options for the source alone. */
  source?: ReadOptions;
  /** Options for the destination alone. Its `checksum` is of the bytes written. */
  dest?: Omit<WriteOptions, 'size'>;
  /** Maps the path of each file and link to its path under the destination. */
  rename?(path: string): string;
  /** What to do with a file that is there. Default: `always`; for `sync`, `changed`. */
  overwrite?: 'always' | 'never' | 'changed';
  /** How `changed` is told: by size and time (the default), or by reading both files. */
  compare?: 'time' | 'content';
  /** Download to `<dest>.partial`, and go on from what an earlier run left there. */
  resume?: boolean;
  /** Keep the parts of a broken upload to a bucket, and go on from those that an earlier run left. */
  resumeUploads?: boolean;
  /** Unpack a source that is an archive or a compressed file, by its extension. */
  extract?: boolean;
  /** What to do with an archive's link that could lead out of the destination. Default: `fail`. */
  unsafeLinks?: 'fail' | 'skip' | 'keep';
  /** Objects from an earlier listing of the source: just these are transferred, and the source is not listed again. */
  objects?: readonly StorageObject[];
  /** First remove what a killed run left staged for the files of `objects`. */
  discardStaged?: boolean;
  /** A directory into which each file or link is put, at the same path, before it is replaced or deleted at the destination. */
  backup?: Url;
  /** Carries the files in the service's place. Not for archives or modifiers. */
  delegate?: Delegate;
}

/** Options of `sync`. */
export interface SyncOptions extends TransferOptions {
  /** Once all else has succeeded, delete what the source lacks, but not what `match` excludes. */
  delete?: boolean;
  /**
   * The most files and links to delete: a number, or a share of those at the destination, such as `'10%'`.
   * A sync that would delete more deletes none, and ends with `LIMIT_EXCEEDED`.
   */
  maxDelete?: number | `${number}%`;
  /**
   * Awaited once before the first deletion, with the files and links that are to go, and those that `match` chose in
   * the source. If it throws, the sync fails and deletes nothing.
   */
  beforeDelete?(counts: { files: number; sourceFiles: number }): unknown;
}

/** Options of `diff`. */
export interface DiffOptions
  extends WalkOptions,
    ReadTuning,
    Pick<TransferOptions, 'compare' | 'concurrency' | 'continueOnError'> {
  /** Options for the source alone. */
  source?: CallOptions;
  /** Options for the destination alone. */
  dest?: CallOptions;
  /** Told of each object that a sync would skip as `unsupported` or `vanished`. These are no differences. */
  onObject?(event: ObjectEvent): unknown;
}

/** Options of `sign`. */
export interface SignOptions extends CallOptions {
  /** Default: `GET`. */
  method?: 'GET' | 'PUT';
  /** Seconds. Default: 3,600. */
  expiresIn?: number;
  /** For `GET`, the reply has this header. For `PUT`, the request must have it. */
  contentType?: string;
  /** Like `contentType`. */
  contentDisposition?: string;
}

/** Options of `signForm`. The file gets the `contentType` and `contentDisposition`. */
export interface SignFormOptions extends Omit<SignOptions, 'method'> {
  /** The most bytes that the store is to take. Default: its own limit. */
  maxSize?: number;
}

/** Options of `scope`. */
export interface ScopeOptions {
  /** Every call that could change something is `PERMISSION_DENIED`. */
  readOnly?: boolean;
}

/** Defaults for a service, or for the URLs under a base. An attribute applies where the store has it. */
export interface ServiceOptions
  extends CallOptions,
    ReadTuning,
    WriteSettings,
    Pick<
      TransferOptions,
      | 'hash'
      | 'concurrency'
      | 'overwrite'
      | 'compare'
      | 'resume'
      | 'resumeUploads'
      | 'continueOnError'
      | 'followSymlinks'
    > {}
