import { throwIfAborted } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { asStorageError, incomplete, StorageError } from '../core/errors.js';
import { inLanes, laneCount } from '../core/lanes.js';
import type { CallOptions, ReadOptions } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import { redact } from '../core/redact.js';
import type { Service } from '../core/service.js';
import { checkConfined, destinationOf, findClash } from './destinations.js';
import {
  type CachePlace,
  digestOf,
  type Manifest,
  type ManifestFile,
  type ManifestSettings,
  validateSources,
} from './manifest.js';
import { OptionalCache } from './optional-cache.js';
import { ManifestProgress } from './progress.js';
import { copyVerified, isMissingOrWrong, type Place, verify } from './verified.js';

/** Options of `fetchManifest`. */
export interface FetchOptions extends CallOptions, ManifestSettings {
  /** Where relative names start. Default: the working directory. */
  directory?: Url;
  /** In place of the manifest's cache; false for none. */
  cache?: Url | CachePlace | false;
  /** Only verify what is there. A file that is missing or wrong is a failure. */
  check?: boolean;
  /** Keep the `.partial` of a download that stops, and go on from it. Default: true. */
  resume?: boolean;
  /** Called as each file ends. The fetch waits for a promise that it returns. */
  onFile?(event: FetchEvent): unknown;
  /** Told of a damaged cache entry, and of a cache that fails. */
  onWarning?(warning: StorageError): void;
}

/** How one file ended. It holds no secrets. */
export interface FetchEvent {
  name: string;
  sha256: string;
  /** `cached` also stands for a copy of another file of the manifest that has the same digest. */
  status: 'present' | 'cached' | 'downloaded' | 'failed';
  size?: number;
  error?: StorageError;
}

/** Files by how they ended, and the size of those that were downloaded. */
export interface FetchResult {
  present: number;
  cached: number;
  downloaded: number;
  bytes: number;
}

interface Target extends Place {
  file: ManifestFile;
  /** False where another file of the manifest has the name of this one's partial download. */
  resumable: boolean;
}

/**
 * Makes every file of the manifest hold its digest: it is left alone, or taken from the cache, or downloaded. A file that
 * fails stays as it was and does not stop the others; the call then rejects with `INCOMPLETE`.
 */
export async function fetchManifest(fs: Service, manifest: Manifest, options: FetchOptions = {}): Promise<FetchResult> {
  checkService(fs, 'fetchManifest');
  if (!Array.isArray(manifest?.files))
    throw new StorageError('INVALID_ARGUMENT', 'fetchManifest() takes what loadManifest() or createManifest() gives');
  const given: FetchOptions = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
  const { directory, cache: cacheAt = manifest.cache, check, resume = true, onFile, onWarning, ...rest } = given;
  const { concurrency, onProgress, ...read }: ReadOptions & ManifestSettings = { ...manifest.settings, ...rest };
  const { chunks: _chunks, chunkSize: _chunkSize, readAhead: _readAhead, ...call } = read;

  if (!check) validateSources(fs, manifest);
  const groups = groupByDigest(manifest, directory);
  const place = typeof cacheAt === 'string' || cacheAt instanceof URL ? { url: cacheAt } : cacheAt;
  if (place && place.url === undefined)
    throw new StorageError('INVALID_ARGUMENT', 'option "cache" must be the URL of a cache', { option: 'cache' });
  const cache = place && !check ? new OptionalCache(fs, place, onWarning) : undefined;
  const progress = new ManifestProgress(manifest.files.length, onProgress);
  const result: FetchResult = { present: 0, cached: 0, downloaded: 0, bytes: 0 };
  const failures: StorageError[] = [];

  async function end({ file, url }: Target, outcome: Pick<FetchEvent, 'status' | 'size' | 'error'>) {
    if (outcome.status !== 'failed') result[outcome.status]++;
    if (outcome.status === 'downloaded') result.bytes += outcome.size ?? 0;
    if (outcome.error) failures.push(outcome.error);
    progress.finish(redact(file.name), redact(url));
    await onFile?.({ name: redact(file.name), sha256: file.sha256, ...outcome });
  }

  function failed(error: unknown) {
    throwIfAborted(call.signal);
    return { status: 'failed', error: asStorageError(error) } as const;
  }

  const watched = ({ file, url }: Target) => ({ ...read, onProgress: progress.of(redact(file.name), redact(url)) });

  /** Resolves to `undefined` if the file has to be fetched. */
  async function inspect(target: Target, sha256: string) {
    try {
      if (manifest.confined) await checkConfined(fs, target.file.name, parseUrl(directory ?? '.'), call);
      const { size } = await verify(fs, target, sha256, check ? watched(target) : read);
      return { status: 'present', size } as const;
    } catch (error) {
      return !check && isMissingOrWrong(error) ? undefined : failed(error);
    }
  }

  async function obtain(target: Target, sha256: string, twin: Place | undefined) {
    const copy = { ...watched(target), resume: resume && target.resumable };
    const known = twin
      ? await copyVerified(fs, twin, target, sha256, copy)
      : await cache?.restore(sha256, target, copy);
    if (known !== undefined) return { status: 'cached', size: known } as const;
    const size = await copyVerified(fs, { url: target.file.url, options: target.file.source }, target, sha256, copy);
    await cache?.keep(target, sha256, read);
    return { status: 'downloaded', size } as const;
  }

  // An archive takes one change at a time.
  const isInArchive = [...groups.values()].flat().some(({ url }) => parseUrl(url).container);
  await inLanes(groups, laneCount(isInArchive ? 1 : concurrency), async ([sha256, targets]) => {
    // This makes room for the failures of a large manifest.
    groups.delete(sha256);
    const wanted: Target[] = [];
    let twin: Place | undefined;
    for (const target of targets) {
      const outcome = await inspect(target, sha256);
      if (outcome?.status === 'present') twin = target;
      if (outcome) await end(target, outcome);
      else wanted.push(target);
    }
    for (const target of wanted) {
      const outcome = await obtain(target, sha256, twin).catch(failed);
      if (outcome.status !== 'failed') twin = target;
      await end(target, outcome);
    }
  });
  throwIfAborted(call.signal);
  if (failures.length > 0) throw incomplete(failures);
  return result;
}

/** Files with one digest are fetched in turn, so that one download serves them all. */
function groupByDigest({ files }: Manifest, directory: Url | undefined): Map<string, Target[]> {
  const root = directory === undefined ? undefined : parseUrl(directory);
  const places = files.map(({ name }) => destinationOf(name, root));
  const clash = findClash(places);
  if (clash) {
    const [first, second] = [clash.first, clash.second].map((index) => files[index]?.name);
    throw new StorageError('INVALID_ARGUMENT', `"${second}" is ${clash.same ? 'the same as' : 'inside'} "${first}"`);
  }
  const shadowed = new Set(places.map(({ href }) => /^(.*)\.partial(\.[^/]*)?$/s.exec(href)?.[1]));
  const groups = new Map<string, Target[]>();
  for (const [index, file] of files.entries()) {
    const place = places[index];
    if (!place || place.namesDirectory) throw new StorageError('INVALID_ARGUMENT', `"${file.name}" names a directory`);
    const sha256 = digestOf(file);
    const target = { file, url: place.href, options: file.dest, resumable: !shadowed.has(place.href) };
    if (!groups.get(sha256)?.push(target)) groups.set(sha256, [target]);
  }
  return groups;
}
