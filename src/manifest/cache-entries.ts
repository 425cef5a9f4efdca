import { hasCode, ifFound, StorageError } from '../core/errors.js';
import { inLanes, laneCount } from '../core/lanes.js';
import { baseName, type Location } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { CallOptions, TransferOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import { boolean, checkOptions, integer, object } from '../core/schema.js';
import type { Service } from '../core/service.js';
import { stagingPrefixOf } from '../core/staging-name.js';
import type { CachePlace } from './manifest.js';
import { copyVerified, type Place } from './verified.js';

/** What `prune` keeps. */
export interface PruneOptions {
  /** The most bytes to keep. The oldest entries go first. */
  maxSize?: number;
  /** Milliseconds since an entry was written. */
  maxAge?: number;
  /** Count what would go, and delete nothing. */
  dryRun?: boolean;
  signal?: AbortSignal;
}

/** The entries that `prune` deleted, and those that are left. */
export interface PruneResult {
  deleted: number;
  deletedBytes: number;
  kept: number;
  keptBytes: number;
}

const PRUNE_SCHEMA = { maxSize: integer(0), maxAge: integer(0), dryRun: boolean, signal: object };
const ABANDONED_AFTER_MS = 24 * 3_600_000;

/** The layout of a cache: one file for each digest, named by the prefix and then the digest. */
export class CacheEntries {
  readonly #fs: Service;
  readonly #directory: Location;
  readonly #prefix: string;
  readonly #store: CachePlace['store'];

  constructor(fs: Service, { url, prefix = '', store }: CachePlace) {
    if (!fs.supports(url))
      throw new StorageError('UNSUPPORTED', 'no store can hold a cache here', { url: String(url) });
    this.#fs = fs;
    this.#prefix = baseName(prefix);
    this.#directory = parseUrl(url).child(prefix.slice(0, prefix.length - this.#prefix.length));
    this.#store = store;
  }

  placeOf(sha256: string): Place {
    return { url: this.#directory.child(this.#prefix + sha256).href, options: this.#store };
  }

  /** Each writer stages privately and renames once the digest is right, so any number can share the directory. */
  async add(from: Place, sha256: string, options: TransferOptions): Promise<void> {
    const entry = this.placeOf(sha256);
    const { attributes } = await this.#fs.capabilities(entry.url, { ...this.#store, signal: options.signal });
    // An entry's age counts from now, not from when its source last changed.
    const dest = attributes?.includes('modified') ? { modified: new Date() } : {};
    await copyVerified(this.#fs, from, entry, sha256, { ...options, resume: false, dest });
  }

  /** Deletes entries, and what killed writers left over a day ago. Nothing else in the directory is touched. */
  async prune(options: PruneOptions, defaults: CallOptions): Promise<PruneResult> {
    checkOptions(options, PRUNE_SCHEMA);
    const { maxSize = Infinity, maxAge = Infinity, dryRun, signal = defaults.signal } = options;
    const call = { ...defaults, ...this.#store, signal };
    const files = ((await ifFound(this.#fs.list(this.#directory.href, call))) ?? []).filter(
      ({ type }) => type === 'file',
    );
    const now = Date.now();
    const ageOf = ({ modified }: StorageObject) => now - (modified?.getTime() ?? now);

    const doomed = files.filter((file) => stagingPrefixOf(file.name) && ageOf(file) > ABANDONED_AFTER_MS);
    const result = { deleted: 0, deletedBytes: 0, kept: 0, keptBytes: 0 };
    for (const entry of files.filter(({ name }) => this.#isEntry(name)).sort((a, b) => ageOf(a) - ageOf(b))) {
      const { size = 0 } = entry;
      const stays = result.deleted === 0 && ageOf(entry) <= maxAge && result.keptBytes + size <= maxSize;
      result[stays ? 'kept' : 'deleted'] += 1;
      result[stays ? 'keptBytes' : 'deletedBytes'] += size;
      if (!stays) doomed.push(entry);
    }
    if (!dryRun) await inLanes(doomed, laneCount(), ({ url }) => this.#fs.delete(url, call));
    return result;
  }

  #isEntry(name: string): boolean {
    return name.startsWith(this.#prefix) && /^[\da-f]{64}$/.test(name.slice(this.#prefix.length));
  }
}

/** The warning for a failure of the cache. */
export function cacheWarning(error: StorageError): StorageError {
  const what = hasCode(error, 'CHECKSUM_MISMATCH') ? 'fetching a damaged cache entry again' : 'the cache failed';
  return new StorageError(error.code, `${what}: ${error.message}`, { cause: error });
}
