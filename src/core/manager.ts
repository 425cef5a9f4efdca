import type { StorageError } from './errors.js';
import type { Location } from './location.js';
import type { Attributes, Body, Description } from './object.js';
import type { Limits } from './options.js';

/**
 * One kind of store. A manager translates single calls and classifies their errors as `StorageError`s.
 * It never retries, recurses, matches or splits a transfer: the service does, for all stores alike.
 *
 * Any call may be repeated after a retryable error. Idle connections must not keep the process alive, and
 * must close by themselves in time. A method that is left out is `UNSUPPORTED`.
 */
export interface Manager<Options = unknown> {
  readonly capabilities: Capabilities;

  /**
   * Describes exactly this object, or throws `NOT_FOUND`. A link is described itself, unless `follow` is set.
   * In a store of prefixes this is asked for keys only: the service finds prefixes by listing.
   */
  stat(at: Location, call: Call<Options> & { follow?: boolean }): Promise<Entry>;

  /**
   * Starts reading a file, through links; a directory is `INVALID_ARGUMENT`.
   * A range that starts at or past the end gives an empty body.
   */
  read(at: Location, call: ReadCall<Options>): Promise<Reply>;

  /**
   * One page of the directory `at`. A missing real directory or bucket is `NOT_FOUND`; a missing prefix is
   * an empty page. Any order works, but only pages that follow `compareKeys` let a sync run in bounded memory.
   */
  list?(at: Location, call: ListCall<Options>): Promise<Page>;

  /** For a store that `seeks`, but not everywhere: whether it does at `at`. */
  isOrdered?(at: Location, call: Call<Options>): Promise<boolean>;

  /**
   * Writes a whole file atomically, creating parents and replacing a file or link that is there; a real
   * directory in the way, or a file in place of a parent, is `ALREADY_EXISTS`. `data` is lent until the
   * promise settles.
   */
  write?(at: Location, data: Uint8Array, call: WriteCall<Options>): Promise<Entry>;

  /** Like `write`, for a file of more than one part. */
  startUpload?(at: Location, call: WriteCall<Options>): Promise<Upload<Options>>;

  /** Like `write`, for a local file of known size that is filled in any order. */
  stage?(at: Location, call: StageCall<Options>): Promise<StagedFile>;

  /**
   * Deletes up to `deleteBatch` files, links and empty directories of one authority, in order, and returns an
   * error, with its `url`, for each one that stays. Missing is success. A real directory that is not empty is
   * `PRECONDITION_FAILED`. Among prefixes, a directory means its marker.
   */
  delete?(targets: readonly Target[], call: Call<Options>): Promise<StorageError[]>;

  /**
   * Copies a file within the store, with the promises of `write`. `call.attributes` is all that the copy
   * should have. Resolves to `undefined`, with nothing changed, if the bytes must be streamed instead.
   */
  copy?(from: CopySource<Options>, to: Location, call: WriteCall<Options>): Promise<Entry | undefined>;

  /**
   * Renames a file or link, replacing one that is there, or a directory to a name that is free. It creates
   * parents. Resolves to false, with nothing moved, if the object must be copied instead.
   */
  move?(from: Location, to: Location, call: Call<Options>): Promise<boolean>;

  /**
   * Makes a directory and its parents, or a marker among prefixes, and gives it `attributes` whether it is
   * new or not. A file in the way is `ALREADY_EXISTS`.
   */
  mkdir?(at: Location, call: Call<Options> & { attributes: Attributes }): Promise<void>;

  /**
   * Gives a file or link `call.attributes`, and leaves its content and all else as they are. It never follows a link,
   * and never creates anything. Without this method, a sync that must change a mode copies the file again.
   */
  setAttributes?(at: Location, call: Call<Options> & { attributes: Attributes }): Promise<void>;

  /** Makes a link, with the promises of `write`. */
  symlink?(at: Location, target: string, call: WriteCall<Options>): Promise<void>;

  /**
   * One text for all the names of a place, whether it exists or not: the server or volume, then the path with
   * links resolved (the last only under `follow`) and no final slash. What is inside a directory starts with
   * the directory's text and `/`. It keeps a copy off its own source, and a tree within its destination.
   */
  identify?(at: Location, call: Call<Options> & { follow?: boolean }): Promise<string>;

  /**
   * Removes what killed processes left staged for these files, unless it can be resumed. A write of one of them that is
   * under way then fails. In their real directories, it also removes what is known to be abandoned.
   */
  discardStaged?(targets: readonly Location[], call: Call<Options>): Promise<void>;

  /**
   * What our own unfinished uploads to `at`, or under it, hold where no listing shows it. Without this method, `clean`
   * looks for our temporary names in real directories.
   */
  findLeftovers?(at: Location, call: Call<Options>): Promise<Leftover<Options>[]>;

  /** The reply to a `GET` is to have the headers of the terms, and a `PUT` must send them. They come only with `signsHeaders`. */
  sign?(at: Location, call: Call<Options> & SignTerms & { method: 'GET' | 'PUT' }): Promise<string>;

  /** A form that uploads exactly this file, of at most `maxSize` bytes, and gives it the headers of the terms. */
  signForm?(at: Location, call: Call<Options> & SignTerms & { maxSize?: number }): Promise<SignedForm>;

  /**
   * For a store that is cheapest to read in one pass: all that is inside `at`, in stored order, or `at` itself
   * with the path `''` if it is no directory. Throws `NOT_FOUND` if there is nothing. Parents may be left out,
   * and of two entries with one path the later holds.
   */
  scan?(at: Location, call: ScanCall<Options>): AsyncIterable<Scanned>;

  /**
   * For a store that changes only as a whole: takes the place of every method that writes, but `delete`.
   * With `sort`, the additions are to be stored in the order of their paths, whatever order they come in.
   */
  startBatch?(call: Call<Options> & BatchTerms): Promise<Batch>;

  /** For a store whose authorities are buckets. */
  readonly buckets?: Buckets<Options>;

  /** Closes the connections. */
  close?(): Promise<void>;
}

/** The buckets of an account. `at` is a bucket's root. */
export interface Buckets<Options = unknown> {
  /** One page of directories. Each has a bucket's name as its `path`, and the time it was made as `modified`. */
  list(call: Call<Options> & { cursor?: string }): Promise<Page>;
  /** A name that is taken is `ALREADY_EXISTS`. */
  create(at: Location, call: Call<Options>): Promise<void>;
  /** The service has just seen it empty. If the store knows better, that is `PRECONDITION_FAILED`. */
  delete(at: Location, call: Call<Options>): Promise<void>;
}

/** What a signature holds its user to. */
export interface SignTerms extends Pick<Attributes, 'contentType' | 'contentDisposition'> {
  /** In seconds. */
  expiresIn: number;
}

/** An upload from a browser: POST `fields` to `url` as `multipart/form-data`, followed by a last field named `file`. */
export interface SignedForm {
  url: string;
  fields: Record<string, string>;
}

/** What a store can do, beyond what its manager's methods show. */
export interface Capabilities {
  /** `real` directories exist on their own, `prefixes` are the shared starts of keys, and `none` cannot be listed. */
  directories: 'real' | 'prefixes' | 'none';
  /** Among prefixes: a marker may refuse to go while another is under it, so each level is deleted before the one above. */
  nestedMarkers?: boolean;
  /** No network is involved, so there is no timeout and one stream is as fast as many. */
  local?: boolean;
  /** The most ranges of one file that are worth reading at once. More than 16 are used only while they pay. Default: 16. */
  connections?: number;
  /** Its servers may dislike a second request for a file, so the first asks for all, and is held while ranges are tried. */
  mayRefuseRanges?: boolean;
  /** Among prefixes: its pages follow `compareKeys`, so that a listing may stop once it is past what is needed. */
  seeks?: boolean;
  /** `sign` honours `contentType` and `contentDisposition`. */
  signsHeaders?: boolean;
  /** What a write can set. */
  attributes?: readonly (keyof Attributes)[];
  /** The step in which modification times are kept, in milliseconds. Default: 1000. */
  timePrecision?: number;
  /** The earliest and the latest modification time that it can keep, in milliseconds. Others become the nearest. */
  timeRange?: readonly [number, number];
  /** It keeps the `stamp` of a write, and `stat` gives it back. For a store that cannot keep a file's time. */
  stamps?: boolean;
  ifAbsent?: boolean;
  ifVersion?: boolean;
  /** `write` honours `atomic`. Only such a store can `update`. */
  atomicConditions?: boolean;
  /** `delete` refuses, with `SOURCE_CHANGED`, a target whose `version` is no longer the stored one. */
  conditionalDelete?: boolean;
  /** The most targets for one `delete`. Default: 1. */
  deleteBatch?: number;
  /** Needed with `startUpload`. All parts but the last are of one size. */
  parts?: PartLimits;
  /** The largest file for one `copy`. Larger ones use `Upload.copyPart`. */
  maxCopySize?: number;
  /** A write empties the old file before the new one is whole, so a copy must see that it is not its own source. */
  writesInPlace?: boolean;
  /** Names that differ only in case or Unicode form may be one file. */
  foldsNames?: boolean;
  /** It makes only the names that Windows can use. A tree transfer skips and reports the others. */
  windowsNames?: boolean;
  /** Its links and modes come from strangers: links must stay inside a destination, and set-id bits are dropped. */
  untrusted?: boolean;
}

/** The sizes, in bytes, and the number of parts that a store accepts. */
export interface PartLimits {
  minSize: number;
  maxSize?: number;
  maxCount?: number;
  multipleOf?: number;
}

/** What every call to a manager carries. */
export interface Call<Options = unknown> {
  /** When it aborts, stop, release what the call holds (its body too), undo what is staged, and settle. */
  readonly signal: AbortSignal;
  /** The store's options for this call, such as the value of `s3`. */
  readonly options: Options;
  readonly limits: Required<Limits>;
  /** Reports that the store is still taking or giving bytes, which puts the timeout off. */
  touch(): void;
  /**
   * In a call that writes data, reports that the store has taken so many more of its bytes. That shows progress within
   * a part. Wait for the promise, if it gives one, before sending more: that is how `bandwidth` is kept.
   */
  sent?(bytes: number): Promise<void> | undefined;
}

/** Bytes from `start` up to but not including `end`, or the `last` bytes. Never empty. */
export type Range = { start: number; end?: number } | { last: number };

/** A call to `read`. */
export interface ReadCall<Options = unknown> extends Call<Options> {
  range?: Range;
  /** Another version is `SOURCE_CHANGED`. The service also compares it with the reply's. */
  version?: string;
  /**
   * The file may be appended to during the read, which is then no `SOURCE_CHANGED`: the body is the range, cut to the
   * size in the reply's entry. The service checks the bytes itself. It comes without `version`.
   */
  mayGrow?: boolean;
  /** Each chunk will be copied or written out at once, and then passed to the body's `giveBack`. So the body may lend them. */
  borrows?: boolean;
  /** The same object for all the ranges of one read: a `WeakMap` key for what they can share. */
  transfer: object;
}

/** The start of a read. */
export interface Reply {
  /** Describes the whole file, not the range. */
  entry: Entry;
  /**
   * The service counts the bytes, so a body may end early. Unread, it must not emit an uncaught error.
   * A chunk is the receiver's and never changes, unless the call `borrows` and passes it to `giveBack`.
   */
  body: Body & { giveBack?(chunk: Uint8Array): void };
  /** Where in the file the body starts. It may be earlier than was asked. */
  offset: number;
  /** False if the store cannot seek in this file, and the body is the whole of it. */
  ranged: boolean;
  headers?: Record<string, string>;
}

/** A manager's description of an object. */
export interface Entry extends Description {
  /** Often the MD5 of the content, in hexadecimal. A match proves that content is the same; a mismatch proves nothing. */
  likelyMd5?: string;
  /** When the object or its name last changed, by a clock that users cannot set, such as a disk's ctime. */
  changed?: Date;
  /** What the write that made this version was given as `stamp`. A listing may leave it out. */
  stamp?: string;
  /** What a copy is to keep, though the description does not show it. */
  unseen?: {
    /** It has tags, which only `stat` gives. */
    tags?: boolean;
    /** What has no attribute, in the store's own terms. A copy within the store is written with it. */
    native?: Record<string, string>;
  };
  /** Starts a check of the whole content against a checksum that the store keeps. */
  verifier?(): Verifier;
  /**
   * Why it cannot be copied with a tree, as for a socket or a device, whose type is `file`. What has a name that is not
   * UTF-8 keeps its type: a copy must skip such a directory too, while a delete can list and empty it.
   */
  unreadable?: string;
}

/** Takes content in order, then judges it. */
export interface Verifier {
  update(chunk: Uint8Array): void;
  /** Throws `CHECKSUM_MISMATCH` or `CORRUPT`. */
  verify(): void;
}

/** A call to `list`. */
export interface ListCall<Options = unknown> extends Call<Options> {
  /** Among prefixes: every key under `at`, not one level. */
  deep?: boolean;
  cursor?: string;
  /** A hint that no more entries are needed. */
  limit?: number;
  /** A hint, with no `cursor`, that keys up to this one are not needed. It comes without `deep` only if the store `seeks`. */
  after?: string;
}

/** One page of a listing. */
export interface Page {
  entries: Listed[];
  /** Present if there is more. */
  cursor?: string;
}

/** An entry of a listing. */
export interface Listed extends Entry {
  /**
   * Relative to the listed directory. A real directory's path has no final slash. Among prefixes it is the exact
   * rest of the key, so a prefix or marker ends in `/`, and the listed directory's own marker is `''`. Only an empty
   * key is a marker: one that holds bytes is a file, whatever its name.
   */
  path: string;
  /** Its name was listed, but it was gone before it could be described. Its type is `file`. */
  vanished?: boolean;
}

/** A call to `scan`. */
export interface ScanCall<Options = unknown> extends Call<Options> {
  follow?: boolean;
  /** Told, before the scan ends, why it may have missed entries. A sync then deletes nothing. */
  onDoubt?(doubt: StorageError): void;
}

/** An entry of a one-pass scan. Its path has no final slash. */
export interface Scanned extends Listed {
  /** A file's checked content. Call it at most once, and finish or drop it before asking for the next entry. */
  body(): Body;
  /** The path of an earlier entry of this scan with the same content, when `body` would cost another pass. */
  sameAs?: string;
  /** It is stored with holes, which a copy should keep. */
  sparse?: boolean;
}

/** What must hold for a write to take effect. */
export interface Conditions {
  /** Otherwise `ALREADY_EXISTS`. */
  ifAbsent?: boolean;
  /** Otherwise `PRECONDITION_FAILED`, as when the file is missing. */
  ifVersion?: string;
}

/** A call that writes a file. It holds only what the capabilities allow. */
export interface WriteCall<Options = unknown> extends Call<Options>, Conditions {
  attributes: Attributes;
  /** No other conditional write may come between the check and the change. Otherwise `UNSUPPORTED`, with nothing changed. */
  atomic?: boolean;
  /** The whole size, where it is known. */
  size?: number;
  /** The source is about to be deleted: the file and its name must outlast a power cut. */
  durable?: boolean;
  /** A hint that blocks of zeros may be left as holes. */
  sparse?: boolean;
  /** Up to 32 letters, digits, `-` and `_` that stand for the source's version. It is no part of `metadata`. */
  stamp?: string;
  /** For a copy within the store: the `unseen.native` of its source. */
  native?: Record<string, string>;
  /** For `startUpload`: go on with an upload that an earlier write of the same `source` left. It may be ignored. */
  resume?: {
    /** A digest of the source's URL, version and size, and of the part size. */
    source: string;
  };
}

/** What an upload that has not ended holds. It may still be under way. */
export interface Leftover<Options = unknown> {
  /** A name to report it by, which is not that of the file that was being written. */
  at: Location;
  size?: number;
  /** When it was last added to. */
  modified: Date;
  /** May be repeated. */
  discard(call: Call<Options>): Promise<void>;
}

/** A file on its way, in parts. Nothing shows until `commit`. */
export interface Upload<Options = unknown> {
  /** The most parts to send at once. With 1, they come in order. Default: 16, and up to `connections` while that pays. */
  readonly concurrency?: number;
  /**
   * A later write with the same `resume` would find it, so it is not aborted after a failure that may pass.
   * That write is given every part again, and sends those that the store lacks or holds with another digest.
   */
  readonly resumable?: boolean;
  /** May be repeated for a part that failed. `part.data` is lent until the promise settles. */
  put(part: Part & { data: Uint8Array }, call: Call<Options>): Promise<void>;
  /** Stands in for `put` where the bytes can be read again, so that no part is held in memory. */
  readonly streamPart?: (part: StreamedPart, call: Call<Options>) => Promise<void>;
  /** Fills a part with the same range of another file in the store. */
  copyPart?(part: Part & { size: number }, from: CopySource<Options>, call: Call<Options>): Promise<void>;
  /** May be repeated after a lost reply, and then succeeds if the earlier call took effect. */
  commit(call: Call<Options>): Promise<Entry>;
  /** Removes all that was staged. Called once no `put` is under way, also after a failed `commit`. */
  abort(call: Call<Options>): Promise<void>;
}

/** Where a part belongs. Parts are started in order, and none is empty. */
export interface Part {
  /** From 1. */
  number: number;
  offset: number;
  last: boolean;
}

/** A part whose bytes are read as they are sent. The store must refuse them unless they have this MD5. */
export interface StreamedPart extends Part {
  size: number;
  md5: Buffer;
  /** The bytes from the part's start, anew for each request. */
  read(): Body;
}

/** A call to `stage`. */
export interface StageCall<Options = unknown> extends WriteCall<Options> {
  size: number;
  /** Stage in `<name>.partial`, and keep what a former run wrote there from the same `source`. */
  resume?: {
    /** Names the source and its version, without secrets. */
    source: string;
    /** Always false: a `<name>.partial` that has no record of ours is left alone. */
    replaceForeign: boolean;
  };
}

/** A local file that is filled in place. Nothing shows until `commit`. */
export interface StagedFile {
  /** What is there already: sorted ranges that do not overlap. */
  readonly present: readonly { start: number; end: number }[];
  /** May be called many times at once, for different ranges. */
  writeAt(offset: number, chunks: readonly Uint8Array[]): Promise<void>;
  /** The staged content, in order. */
  readBack(): Body;
  commit(): Promise<Entry>;
  /** Removes the staged file, unless `keep` is set and a later run could resume it. Also after a failed `commit`. */
  abort(keep: boolean): Promise<void>;
}

/** The source of a copy within a store. Another version than `entry.version` is `SOURCE_CHANGED`. */
export interface CopySource<Options = unknown> {
  at: Location;
  entry: Entry;
  options: Options;
}

/** Something to delete. */
export interface Target {
  at: Location;
  type: Description['type'];
  version?: string;
}

/** How a batch is to be stored. */
export type BatchTerms = { reproducible?: boolean; compressionLevel?: number; sort?: boolean; durable?: boolean };

/** What is added to a batch. */
export type BatchEntry = Description &
  Conditions & {
    /** The old entry that is being moved or edited, whose owner and the like are to stay. */
    continues?: { at: Location; keepsMode: boolean };
    /** Nothing will be removed, and no other path added, before the commit. */
    isLast?: boolean;
  };

/** Changes that take effect together. Calls come one at a time; after one fails, only `abort` follows. */
export interface Batch {
  /** Adds or replaces an entry. It resolves once `body`, which a file has, is read to its end. */
  add(at: Location, entry: BatchEntry, body?: Body): Promise<void>;
  /** Leaves out one entry of the old content. */
  remove(at: Location): void;
  /** Resolves when the store has committed. With no changes, existing content is left untouched. */
  commit(): Promise<void>;
  abort(): Promise<void>;
}

/** Makes a manager from its store's options. The service keeps it for calls with equal options. */
export type ManagerFactory<Options = unknown> = (options: Options) => Manager<Options> | Promise<Manager<Options>>;
