import { throwIfAborted } from '../core/abort.js';
import { asStorageError, hasCode, type StorageError } from '../core/errors.js';
import type { TransferOptions } from '../core/options.js';
import type { Service } from '../core/service.js';
import { CacheEntries, cacheWarning } from './cache-entries.js';
import type { CachePlace } from './manifest.js';
import { copyVerified, isAbout, type Place } from './verified.js';

// A manifest's patience is meant for its sources. Waiting as long for the cache would cost more than it saves.
const IMPATIENT = { retries: 1, retryDelay: 100, timeout: 10_000 };

/** A cache whose failures are warnings. Each kind is told once, and a cache that is down is not asked again. */
export class OptionalCache {
  readonly #fs: Service;
  readonly #entries: CacheEntries;
  readonly #onWarning: ((warning: StorageError) => void) | undefined;
  readonly #told = new Set<string>();
  #isDown = false;
  #isReadOnly = false;

  constructor(fs: Service, place: CachePlace, onWarning?: (warning: StorageError) => void) {
    this.#fs = fs;
    this.#entries = new CacheEntries(fs, place);
    this.#onWarning = onWarning;
  }

  /** Copies an entry to `to`, and resolves to its size; or to `undefined` if the cache cannot give it. */
  async restore(sha256: string, to: Place, options: TransferOptions): Promise<number | undefined> {
    if (this.#isDown) return undefined;
    try {
      return await copyVerified(this.#fs, this.#entries.placeOf(sha256), to, sha256, { ...options, ...IMPATIENT });
    } catch (thrown) {
      throwIfAborted(options.signal);
      const error = asStorageError(thrown);
      if (error.code === 'CHECKSUM_MISMATCH') this.#onWarning?.(cacheWarning(error));
      else if (error.code !== 'NOT_FOUND' && !isAbout(error, to)) this.#note(error);
      return undefined;
    }
  }

  async keep(from: Place, sha256: string, options: TransferOptions): Promise<void> {
    if (this.#isDown || this.#isReadOnly) return;
    try {
      await this.#entries.add(from, sha256, { ...options, ...IMPATIENT });
    } catch (thrown) {
      if (options.signal?.aborted) return;
      const error = asStorageError(thrown);
      this.#isReadOnly ||= hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED', 'NOT_FOUND');
      this.#note(error);
    }
  }

  #note(error: StorageError): void {
    this.#isDown ||= hasCode(error, 'UNAVAILABLE', 'TIMEOUT', 'UNAUTHENTICATED');
    if (!this.#told.has(error.code)) this.#onWarning?.(cacheWarning(error));
    this.#told.add(error.code);
  }
}
