import type { Writable } from 'node:stream';
import type { Capabilities, ManagerFactory, SignedForm } from './manager.js';
import type { Attributes, Data, ObjectStream, StorageObject } from './object.js';
import type {
  CallOptions,
  CleanOptions,
  CreateOptions,
  DeleteOptions,
  DiffOptions,
  DownloadOptions,
  FileOptions,
  Limits,
  ListOptions,
  ReadOptions,
  ScopeOptions,
  ServiceOptions,
  SignFormOptions,
  SignOptions,
  StatOptions,
  SyncOptions,
  TransferOptions,
  UpdateOptions,
  WalkOptions,
  WriteOptions,
  WriteSettings,
} from './options.js';
import type { Url } from './parse-url.js';

/** Files by URL, on every store alike. */
export interface Service extends AsyncDisposable {
  /** A directory's children, or the one file, sorted by path. */
  list(url: Url, options?: ListOptions): Promise<StorageObject[]>;
  /** All that is under a directory, lazily, each directory before its content. */
  walk(url: Url, options?: WalkOptions): AsyncIterable<WalkEntry>;
  /** What matches a URL with wildcards, lazily and in no set order. Paths start at the segment of the first wildcard. */
  glob(pattern: string, options?: StatOptions): AsyncIterable<StorageObject>;
  /** Describes one object. */
  stat(url: Url, options?: StatOptions): Promise<StorageObject>;
  /** False only for `NOT_FOUND`; any other failure throws. */
  exists(url: Url, options?: StatOptions): Promise<boolean>;
  /** Streams the version that was listed, or fails with `SOURCE_CHANGED`. */
  open(object: StorageObject, options?: ReadOptions): Promise<ObjectStream>;
  /** Streams a file. It rejects if the file cannot be opened. */
  openURL(url: Url, options?: ReadOptions): Promise<ObjectStream>;
  /** Reads a file into a string. */
  download(source: StorageObject | Url, options: DownloadOptions & { encoding: BufferEncoding }): Promise<string>;
  /** Reads a file into memory. */
  download(source: StorageObject | Url, options?: ReadOptions): Promise<Buffer>;
  /** Random access to the version that the file has now. */
  file(url: Url, options?: FileOptions): Promise<StorageFile>;
  /** Writes a file, creating its parents. If it fails, nothing has changed. */
  upload(url: Url, data: Data, options?: WriteOptions): Promise<StorageObject>;
  /**
   * Reads a file, and writes what `change` makes of it. If another writer came between, it starts again.
   * It resolves to `undefined` only if there is no file, and `change` has made none.
   */
  update(url: Url, change: Change, options?: UpdateOptions): Promise<StorageObject | undefined>;
  /** A stream into a file: `finish` means committed, and `destroy` aborts. */
  writer(url: Url, options?: WriteOptions): Writable;
  /** Writes many files under one directory. An archive is rewritten once, on `close`. */
  uploader(url: Url, options?: CallOptions & WriteSettings): Uploader;
  /** Makes an empty file, a directory or a link. A file that is there already is `ALREADY_EXISTS`. */
  create(url: Url, options?: CreateOptions): Promise<StorageObject>;
  /** Changes the given attributes of one object, and leaves its content and the others. Nothing is downloaded. */
  setAttributes(url: Url, attributes: Attributes & CallOptions & Pick<WriteSettings, 'dropUnsupported'>): Promise<void>;
  /** Missing is success. */
  delete(url: Url, options?: DeleteOptions): Promise<void>;
  /** Removes our own abandoned staging files, locks, parts and multipart uploads under a URL. */
  clean(url: Url, options?: CleanOptions): Promise<CleanResult>;
  /** Copies a file, or merges a directory's contents into `dest`. */
  copy(source: Url, dest: Url, options?: TransferOptions): Promise<TransferResult>;
  /** Like `copy`; each source is deleted once its own copy is committed. */
  move(source: Url, dest: Url, options?: TransferOptions): Promise<TransferResult>;
  /** Like `copy`, for what is new or changed. */
  sync(source: Url, dest: Url, options?: SyncOptions): Promise<TransferResult>;
  /** What a `sync` with `delete` would change, in no set order. It changes nothing. */
  diff(source: Url, dest: Url, options?: DiffOptions): AsyncIterable<Difference>;
  /** A URL that anyone can use over HTTPS until it expires. */
  sign(url: Url, options?: SignOptions): Promise<string>;
  /** A form with which a browser can upload this one file, until it expires. */
  signForm(url: Url, options?: SignFormOptions): Promise<SignedForm>;
  /** The buckets of the account, by name. `url` is a scheme, such as `s3://`, or a bucket whose options to use. */
  listBuckets(url: Url, options?: CallOptions): Promise<StorageObject[]>;
  /** A name that is taken is `ALREADY_EXISTS`. */
  createBucket(url: Url, options?: CallOptions): Promise<void>;
  /** Deletes an empty bucket. One that holds anything is `PRECONDITION_FAILED`, and a missing one is `NOT_FOUND`. */
  deleteBucket(url: Url, options?: CallOptions): Promise<void>;
  /** A service that takes literal paths relative to `base`, and reaches nothing outside it. It does no I/O. */
  scope(base: Url, options?: ScopeOptions): Service;
  /** Sets options for every URL under a base. The longest base wins, on whole segments. */
  init(baseURL: Url, options: ServiceOptions): void;
  /** Adds or replaces a scheme, in this service alone. The factory gets the option that is named as the scheme is. */
  register<Options = unknown>(scheme: string, factory: ManagerFactory<Options>): void;
  /** Whether the URL parses and its scheme has a manager. It does no I/O. */
  supports(url: Url): boolean;
  /** What the store of a URL can do. */
  capabilities(url: Url, options?: CallOptions): Promise<StoreAbilities>;
  /** The options that a call would have at a URL, over those of `init` and the service. It does no I/O, and hides no secret. */
  optionsAt(url: Url, options?: CallOptions): CallOptions;
  /** Closes all connections; or those for one base, forgetting its `init`. The service stays usable. */
  close(baseURL?: Url): Promise<void>;
}

/** A store's capabilities, with the optional operations that its manager has. */
export interface StoreAbilities extends Capabilities {
  write: boolean;
  delete: boolean;
  symlinks: boolean;
  sign: boolean;
  /** How `extract` takes a file of the URL's name: as an archive under this scheme, or as one file of this name. */
  packing?: { scheme: string } | { name: string };
  /** The limits in force at the URL. */
  limits: Required<Limits>;
}

/** An object met by `walk`. Left unopened, it costs nothing. */
export interface WalkEntry extends StorageObject {
  open(options?: ReadOptions): Promise<ObjectStream>;
}

/** One version of a file, or a range of it, shaped like a `Blob`. Once the file has changed, a request is `SOURCE_CHANGED`. */
export interface StorageFile {
  /** The whole file, also for a slice. */
  readonly object: StorageObject;
  readonly size: number;
  /** The content type, or `''`. */
  readonly type: string;
  /** It makes no request. A negative position counts from the end. */
  slice(start?: number, end?: number, type?: string): StorageFile;
  arrayBuffer(): Promise<ArrayBuffer>;
  bytes(): Promise<Uint8Array>;
  /** As UTF-8. */
  text(): Promise<string>;
  json(): Promise<unknown>;
  stream(): ReadableStream<Uint8Array>;
  /** The lines of UTF-8 text, without their `\n` or `\r\n`. */
  lines(): AsyncIterable<string>;
}

/** Gets a file's content, if it has any, and gives the new content, or `undefined` to leave it. It may be called many times. */
export type Change = (
  content: Buffer | undefined,
) => string | Uint8Array | undefined | Promise<string | Uint8Array | undefined>;

/** What `clean` removed, or would remove under `dryRun`. */
export interface CleanResult {
  /** Staging files, locks and uploads. An upload counts once, however many parts it has. */
  deleted: number;
  bytes: number;
}

/** What a transfer did, or would do under `dryRun`. */
export interface TransferResult {
  /** Files and links that were written. */
  files: number;
  /** Bytes that were written. */
  bytes: number;
  /** Files that were there already, and links or special files that the destination cannot hold. */
  skipped: number;
  /** Files and links that `sync` deleted from the destination. */
  deleted: number;
}

/** A path at which a destination differs from its source. */
export interface Difference {
  path: string;
  /** The destination lacks it, has it otherwise, or alone has it. */
  status: 'missing' | 'changed' | 'extra';
  source?: StorageObject;
  dest?: StorageObject;
}

/** Many writes under one directory. */
export interface Uploader {
  /** Writes one file at a relative path; with no data, a directory or link as the options say. */
  add(path: string, data?: Data, options?: WriteOptions & CreateOptions): Promise<void>;
  /** Waits for every `add`, and commits. It rejects if one of them failed. */
  close(): Promise<void>;
  /** Stops what is under way. An archive stays as it was; elsewhere, finished files stay. */
  abort(): Promise<void>;
}
