import { stringify } from 'yaml';
import { throwIfAborted } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { asStorageError, StorageError } from '../core/errors.js';
import { inLanes, laneCount } from '../core/lanes.js';
import { Location } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { CallOptions, WalkOptions } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { parseChecksums } from './checksums.js';
import { staysInside } from './destinations.js';
import type { Manifest, ManifestFile } from './manifest.js';
import { ManifestProgress } from './progress.js';
import { isUrl, readTextFile, type TextSource } from './text-file.js';
import { escapeVariables } from './yaml-field.js';

const FORMAT_BATCH = 1000;

/** Options of `generateManifest`. */
export interface GenerateOptions extends WalkOptions {
  /** Each file's `url` is its path under this. Without it, the URLs are empty. */
  baseUrl?: Url;
  /** Files at once. Default: 16. */
  concurrency?: number;
  /** Told of each link that is left out. Given this, a file that cannot be read is left out too, with its `error`. */
  onSkip?(object: StorageObject, error?: StorageError): void;
}

/** Hashes every file under `url`. The manifest is sorted by name. */
export async function generateManifest(fs: Service, url: Url, options: GenerateOptions = {}): Promise<Manifest> {
  checkService(fs, 'generateManifest');
  const { baseUrl, concurrency, onSkip, onProgress, match, followSymlinks, ...call } = options;
  const base = baseUrl === undefined ? undefined : parseUrl(baseUrl);
  const progress = new ManifestProgress(0, onProgress);
  const files = new Map<string, ManifestFile>();
  // An archive may be readable only in order.
  const lanes = parseUrl(url).container ? 1 : laneCount(concurrency);
  await inLanes(fs.walk(url, { ...call, match, followSymlinks }), lanes, async (entry) => {
    if (entry.type === 'symlink') onSkip?.(entry);
    if (entry.type !== 'file') return;
    const path = entry.path || entry.name;
    const shown = String(parseUrl(entry.url));
    progress.totalFiles++;
    try {
      const name = toName(path, shown);
      const stream = await entry.open({ hash: 'sha256' });
      for await (const _chunk of stream)
        progress.reach({ url: shown, path, bytes: stream.bytesRead, size: entry.size });
      files.set(name, { name, url: base?.child(path).href ?? '', sha256: stream.digest('hex') });
    } catch (error) {
      throwIfAborted(call.signal);
      if (!onSkip) throw error;
      onSkip(entry, asStorageError(error));
    }
    progress.finish(path, shown);
  });
  return sorted(files);
}

/** The manifest of the files that a checksum file lists. `baseUrl` defaults to its directory, without secrets. */
export async function manifestFromChecksums(
  fs: Service,
  source: TextSource,
  { baseUrl, ...call }: CallOptions & { baseUrl?: Url } = {},
): Promise<Manifest> {
  checkService(fs, 'manifestFromChecksums');
  const { name: url, text } = await readTextFile(fs, source, call);
  const invalid = (reason: string) => new StorageError('INVALID_ARGUMENT', reason, { url });
  const beside = isUrl(source) ? withoutSecrets(parseUrl(source).parent) : undefined;
  const base = baseUrl === undefined ? beside : parseUrl(baseUrl);
  const checksums = parseChecksums(text, url);
  const files = new Map<string, ManifestFile>();
  for (const { name: path, digest } of checksums.filter(({ algorithm }) => algorithm === 'sha256')) {
    if (path === '') throw invalid('a digest has no file name beside it');
    const name = toName(path, url);
    if ((files.get(name)?.sha256 ?? digest) !== digest) throw invalid(`"${path}" has two different digests`);
    files.set(name, { name, url: base?.child(path).href ?? '', sha256: digest });
  }
  const lacking = checksums.find(({ name }) => !files.has(toName(name, url)));
  if (lacking) throw invalid(`"${lacking.name}" has a digest in ${lacking.algorithm}, and a manifest needs SHA-256`);
  if (files.size === 0) throw invalid('it lists no files');
  return sorted(files);
}

/** The `files` of a manifest as YAML, which `loadManifest` and xget read. */
export function formatManifest({ files }: Manifest): string {
  // The yaml package holds many times what it writes, so it gets a batch at a time.
  let text = formatFiles(files.slice(0, FORMAT_BATCH));
  for (let start = FORMAT_BATCH; start < files.length; start += FORMAT_BATCH) {
    text += formatFiles(files.slice(start, start + FORMAT_BATCH)).slice('files:\n'.length);
  }
  return text;
}

function formatFiles(files: readonly ManifestFile[]): string {
  const entries = files.map(({ url, name, sha256 }) => ({
    url: escapeVariables(url),
    dest: escapeVariables(name),
    sha256,
  }));
  return stringify({ files: entries }, { indentSeq: false, lineWidth: 0, blockQuote: false, compat: 'yaml-1.1' });
}

/** A listed path as a destination that stays inside the directory, and cannot be taken for a URL. */
function toName(path: string, url: string): string {
  if (path.split('/').some((segment) => /^\.?$/.test(segment)) || !staysInside(`./${path}`)) {
    throw new StorageError('INVALID_ARGUMENT', `"${path}" cannot be the path of a file inside a directory`, { url });
  }
  return /^([^/]*:|\\)/.test(path) ? `./${path}` : path;
}

function withoutSecrets(place: Location): Location {
  // On the web, even the user name may be a token.
  const authority = place.authority.replace(/^([^:]*).*@/s, /^https?$/.test(place.scheme) ? '' : '$1@');
  return new Location({
    ...place,
    authority,
    query: '',
    container: place.container && withoutSecrets(place.container),
  });
}

function sorted(files: ReadonlyMap<string, ManifestFile>): Manifest {
  return { files: [...files.values()].sort((a, b) => (a.name < b.name ? -1 : 1)) };
}
