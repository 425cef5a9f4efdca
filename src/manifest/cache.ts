import { fileURLToPath } from 'node:url';
import { throwIfAborted } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { asStorageError, hasCode, StorageError } from '../core/errors.js';
import type { ObjectStream } from '../core/object.js';
import type { CallOptions, ReadTuning } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { CacheEntries, cacheWarning, type PruneOptions, type PruneResult } from './cache-entries.js';
import { type CachePlace, digestOf, type Manifest, type ManifestFile, validateSources } from './manifest.js';
import { SharedJobs } from './shared-jobs.js';
import { isAbout, isMissingOrWrong, verify } from './verified.js';

/** Options of `createCache`. Those of a call apply to every download. */
export interface CacheOptions extends Omit<CallOptions, 'signal'>, ReadTuning, Omit<CachePlace, 'url'> {
  /** Told of a damaged entry, and of a cache that fails. */
  onWarning?(warning: StorageError): void;
}

/** Files by their SHA-256. A `signal` ends one caller's wait; a download stops when nobody waits for it. */
export interface Cache {
  /** Streams a file of the manifest, downloading it first if need be. If the cache fails, it streams the source. */
  open(manifest: Manifest, name: string, options?: { signal?: AbortSignal }): Promise<ObjectStream>;
  /** The path of the verified entry, in a cache on the local disk. Read it, but do not change it. */
  path(manifest: Manifest, name: string, options?: { signal?: AbortSignal }): Promise<string>;
  /** Throws if the service cannot read one of the manifest's URLs. It does no I/O. */
  validate(manifest: Manifest): void;
  /** Deletes entries by age, and then the oldest until the rest fit. */
  prune(options?: PruneOptions): Promise<PruneResult>;
}

/** How an attempt to fill an entry ended. */
interface Outcome {
  /** The URL that was tried, for another caller may know a better one. */
  url: string;
  sourceFailure?: StorageError;
  cacheFailure?: StorageError;
}

/** A cache in the directory `url`, on any store that can be written. */
export function createCache(fs: Service, url: Url, options: CacheOptions = {}): Cache {
  checkService(fs, 'createCache');
  const { prefix, store, onWarning, ...read } = options;
  const { chunks: _chunks, chunkSize: _chunkSize, readAhead: _readAhead, ...call } = read;
  const entries = new CacheEntries(fs, { url, prefix, store });
  const jobs = new SharedJobs<Outcome>();

  async function fill({ url, source, sha256 }: ManifestFile, settings: Manifest['settings'], signal: AbortSignal) {
    try {
      await verify(fs, entries.placeOf(sha256), sha256, { retries: 1, ...read, onProgress: undefined, signal });
      return { url };
    } catch (error) {
      if (!isMissingOrWrong(error)) return { url, cacheFailure: asStorageError(error) };
      if (error.code !== 'NOT_FOUND') onWarning?.(cacheWarning(error));
    }
    const from = { url, options: source };
    try {
      await entries.add(from, sha256, { ...settings, ...read, signal });
      return { url };
    } catch (thrown) {
      const error = asStorageError(thrown);
      const ofSource = isAbout(error, from) || hasCode(error, 'CHECKSUM_MISMATCH');
      return ofSource ? { url, sourceFailure: error } : { url, cacheFailure: error };
    }
  }

  /** Makes sure of the entry. Resolves to the failure of the cache, if that is why it could not. */
  async function ensure(manifest: Manifest, file: ManifestFile, signal: AbortSignal | undefined) {
    for (;;) {
      const outcome = await jobs.join(file.sha256, signal, (shared) => fill(file, manifest.settings, shared));
      if (!outcome.sourceFailure) return outcome.cacheFailure;
      if (outcome.url === file.url) throw outcome.sourceFailure;
    }
  }

  return {
    async open(manifest, name, { signal } = {}) {
      const file = findFile(manifest, name);
      const checked = { ...read, signal, checksum: `sha256:${file.sha256}` };
      let failure = await ensure(manifest, file, signal);
      try {
        if (!failure)
          return await fs.openURL(entries.placeOf(file.sha256).url, { ...checked, ...store, onProgress: undefined });
      } catch (error) {
        throwIfAborted(signal);
        failure = asStorageError(error);
      }
      const stream = await fs.openURL(file.url, { ...checked, ...file.source });
      onWarning?.(cacheWarning(failure));
      return stream;
    },

    async path(manifest, name, { signal } = {}) {
      const file = findFile(manifest, name);
      const entry = parseUrl(entries.placeOf(file.sha256).url);
      if (entry.scheme !== 'file') {
        throw new StorageError('UNSUPPORTED', 'only a cache on the local disk has paths; use open', {
          url: String(url),
        });
      }
      const failure = await ensure(manifest, file, signal);
      if (failure) throw failure;
      return fileURLToPath(entry.href);
    },

    validate: (manifest) => validateSources(fs, manifest),
    prune: (limits = {}) => entries.prune(limits, call),
  };
}

function findFile(manifest: Manifest, name: string): ManifestFile {
  const file = manifest.files.find((each) => each.name === name);
  if (!file) throw new StorageError('NOT_FOUND', `the manifest has no file named "${name}"`);
  return { ...file, sha256: digestOf(file) };
}
