import type { Duplex, Readable } from 'node:stream';

/** What can be set on an object when it is written. */
export interface Attributes {
  /** Permission bits, such as `0o644`. */
  mode?: number;
  modified?: Date;
  contentType?: string;
  /** How the stored bytes are encoded, such as `gzip`. They are read and copied as stored. */
  contentEncoding?: string;
  cacheControl?: string;
  /** How a browser is to present it, such as `attachment; filename="a.pdf"`. */
  contentDisposition?: string;
  contentLanguage?: string;
  /** When caches are to take it for stale, to the second. It does not delete the object. */
  expires?: Date;
  metadata?: Record<string, string>;
  /** Labels that a store's policies and lifecycle rules can act on. */
  tags?: Record<string, string>;
}

/** What a store knows of an object, apart from where it is. */
export interface Description extends Attributes {
  type: 'file' | 'directory' | 'symlink';
  /** Stored bytes, for a file. */
  size?: number;
  /** An opaque token that changes when the content does. Absent where the store has none to trust. */
  version?: string;
  linkTarget?: string;
  /** In a bucket, if it is another than `STANDARD`. */
  storageClass?: string;
}

/** A file, directory or link. Plain data. */
export interface StorageObject extends Description {
  /** Opens this same object. A directory's ends in `/`. */
  url: string;
  name: string;
  /** Relative to the listed root, with `/` between segments and none at the end. */
  path: string;
}

/** An object's content. */
export interface ObjectStream extends Readable {
  readonly object: StorageObject;
  /** The first reply's headers, in lower case, where the store speaks HTTP. */
  readonly headers: Readonly<Record<string, string>>;
  /** Bytes that the stream has given so far. */
  readonly bytesRead: number;
  /** The digest of the bytes given so far. Needs the `hash` option. */
  digest(encoding?: 'hex' | 'base64' | 'base64url'): string;
}

/** Picks objects by `object.path` or by their other fields. */
export interface Matcher {
  (object: StorageObject): boolean;
  /** True if nothing inside `directory` can match, so that it need not be listed. */
  prune?(directory: StorageObject): boolean;
  /** Paths of directories, if every match lies inside one of them. A bucket then lists those prefixes alone. */
  roots?: readonly string[];
}

/** Bytes in order. A chunk that you give is yours again once the next is asked for. One that you are given never changes. */
export type Body = AsyncIterable<Uint8Array>;

/** Changes content in flight. Returning `body` itself leaves the object as it is. */
export type Modifier = (body: Body, object: StorageObject) => Body;

/** Makes a new Node `Transform` for each object, such as `() => zlib.createGzip()`. */
export type TransformFactory = () => Duplex;

/** What can be uploaded. Strings are UTF-8. */
export type Data =
  | string
  | ArrayBuffer
  | ArrayBufferView
  | Blob
  | AsyncIterable<Uint8Array | string>
  | ReadableStream<Uint8Array | string>;
