import { StorageError } from '../core/errors.js';
import type { CallOptions, ReadTuning, StoreOptions } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import { isRecord } from '../core/schema.js';
import type { Service } from '../core/service.js';

/** A file, by where it comes from and what it must hold. */
export interface ManifestFile {
  /** What a cache knows it by, and where `fetchManifest` puts it: `dest` in a manifest file. */
  name: string;
  /** Empty in a manifest that can only be checked. */
  url: string;
  /** In lower case. */
  sha256: string;
  /** Options for `url` alone, such as those of an alias. */
  source?: StoreOptions;
  /** Options for the destination alone. */
  dest?: StoreOptions;
}

/** How a manifest asks to be fetched. Options of a call override these. */
export interface ManifestSettings extends ReadTuning, Pick<CallOptions, 'retries' | 'retryDelay' | 'timeout'> {
  /** Files at once. Default: 16. */
  concurrency?: number;
}

/** Where a cache is. */
export interface CachePlace {
  /** A directory. */
  url: Url;
  /** What stands before the digest in each entry's name. */
  prefix?: string;
  /** Options for the cache's store alone. */
  store?: StoreOptions;
}

/** Files with their digests. It is plain data, tied to no service or cache. */
export interface Manifest {
  readonly files: readonly ManifestFile[];
  readonly settings?: ManifestSettings;
  readonly cache?: CachePlace;
  /** It comes from a stranger, so no destination may lead out of the directory through a link. */
  readonly confined?: boolean;
}

/** Checks the entries' digests and that no name is used twice. */
export function createManifest(entries: Iterable<Omit<ManifestFile, 'url'> & { url: Url }>): Manifest {
  const invalid = (reason: string) => new StorageError('INVALID_ARGUMENT', reason);
  if (typeof entries?.[Symbol.iterator] !== 'function')
    throw invalid('a manifest takes a list of { name, url, sha256 }');
  const files = new Map<string, ManifestFile>();
  for (const entry of entries) {
    if (!isRecord(entry) || typeof entry.name !== 'string' || !entry.name) {
      throw invalid(`entry ${files.size} of the manifest has no name`);
    }
    const { name, url } = entry;
    if (files.has(name)) throw invalid(`the manifest has two files named "${name}"`);
    if (!(url instanceof URL) && (typeof url !== 'string' || !url)) throw invalid(`"${name}" has no url`);
    files.set(name, { ...entry, url: url instanceof URL ? parseUrl(url).href : url, sha256: digestOf(entry) });
  }
  return { files: [...files.values()] };
}

/** A SHA-256 in lower case, if `value` is one. */
export function toDigest(value: unknown): string | undefined {
  return typeof value === 'string' ? /^(?:sha256:)?([\da-f]{64})$/.exec(value.trim().toLowerCase())?.[1] : undefined;
}

/** A file's digest, checked wherever it is used: it names a cache entry, and anyone can put a manifest together. */
export function digestOf({ name, sha256 }: Pick<ManifestFile, 'name' | 'sha256'>): string {
  const digest = toDigest(sha256);
  if (digest) return digest;
  throw new StorageError('INVALID_ARGUMENT', `the sha256 of "${name}" must be 64 hexadecimal digits`);
}

/** Throws for the first file whose URL the service cannot read. It does no I/O. */
export function validateSources(fs: Service, { files }: Manifest): void {
  for (const { name, url } of files) {
    if (url === '') throw new StorageError('INVALID_ARGUMENT', `"${name}" has no url`);
    if (!fs.supports(url)) throw new StorageError('UNSUPPORTED', `no store can read the url of "${name}"`, { url });
  }
}
