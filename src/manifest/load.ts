import { checkService } from '../core/arguments.js';
import { hasCode, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import { parseUrl } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { Aliases } from './aliases.js';
import type { ConfigOptions } from './config.js';
import { findClash, staysInside } from './destinations.js';
import { type CachePlace, type Manifest, type ManifestFile, toDigest } from './manifest.js';
import { readSettings, truth } from './settings.js';
import { isUrl, readTextFile, type TextSource } from './text-file.js';
import type { Field } from './yaml-field.js';
import { parseYaml } from './yaml-file.js';

/** Options of `loadManifest`. */
export interface LoadOptions extends ConfigOptions {
  /**
   * Whether the manifest may read variables and local files, name a cache, use the user's credentials for its
   * aliases, and write outside the directory. Default: only if it is local.
   */
  trusted?: boolean;
  /** Read only destinations and digests, which is all that a check needs. */
  checkOnly?: boolean;
  /** Told of a cache that cannot be used. */
  onWarning?(warning: StorageError): void;
}

type Part = Record<'aliases' | 'cache' | 'settings' | 'files', Field> & { trusted: boolean };

/**
 * Reads a manifest in xget's format, as YAML or JSON. Of several, the files add up, and later aliases and settings take
 * the place of earlier ones. A mistake is `INVALID_ARGUMENT`, with its file, line and field.
 */
export async function loadManifest(
  fs: Service,
  sources: TextSource | readonly TextSource[],
  options: LoadOptions = {},
): Promise<Manifest> {
  checkService(fs, 'loadManifest');
  const { env = process.env, trusted: trustAll, checkOnly, onWarning, ...call } = options;
  const parts: Part[] = [];
  const aliases = new Aliases();
  for (const source of [sources].flat()) {
    const trusted = trustAll ?? (!isUrl(source) || isOnThisMachine(parseUrl(source)));
    const top = parseYaml(await readTextFile(fs, source, call), trusted ? env : undefined);
    const part = { ...top.fields('aliases', 'cache', 'settings', 'files'), trusted };
    aliases.add(part.aliases, trusted);
    parts.push(part);
  }
  const settings = readSettings(parts.map((part) => part.settings));
  const cache = cacheFields(parts);
  const reader = new FileReader(fs, aliases, cache.alias?.text('').trim(), checkOnly);
  const files = parts.flatMap((part) => part.files.items().map((item) => reader.read(item, part.trusted)));
  reader.checkClashes();
  return {
    files,
    settings,
    cache: checkOnly ? undefined : readCache(fs, cache, aliases, onWarning),
    confined: parts.some((part) => !part.trusted),
  };
}

class FileReader {
  readonly #destinations: { field: Field; place: Location }[] = [];

  constructor(
    readonly fs: Service,
    readonly aliases: Aliases,
    readonly cacheAlias: string | undefined,
    readonly checkOnly = false,
  ) {}

  read(item: Field, trusted: boolean): ManifestFile {
    const fields = item.fields('url', 'dest', 'sha256');
    const from = this.checkOnly ? undefined : this.#locate(fields.url, trusted);
    if (from && !trusted && isOnThisMachine(from.place)) throw fields.url.mistake(untrusted('read a local file'));

    const to = this.#locate(fields.dest, trusted);
    if (to.place.namesDirectory) throw fields.dest.mistake('must name a file, not a directory');
    if (!trusted && !staysInside(to.url)) throw fields.dest.mistake(untrusted('write outside the directory'));
    const [, leading] = /^((?:\$\{\w+\})+)[/\\]/.exec(fields.dest.written) ?? [];
    if (leading && fields.dest.expand(leading) === '') {
      throw fields.dest.mistake(`starts with ${leading}, which is empty, and so would start at the root`);
    }
    this.#destinations.push({ field: fields.dest, place: to.place });

    const written = fields.sha256.required().trim();
    const sha256 = toDigest(written);
    if (!sha256) {
      const found = /^[\da-f]+$/i.test(written) ? `, not ${written.length}` : ' and nothing else';
      throw fields.sha256.mistake(`must be 64 hexadecimal digits${found}`);
    }
    const file = { name: to.url, url: from?.url ?? '', sha256 };
    return { ...file, ...(from?.options && { source: from.options }), ...(to.options && { dest: to.options }) };
  }

  checkClashes(): void {
    const clash = findClash(this.#destinations.map(({ place }) => place));
    if (!clash) return;
    const [first, second] = [clash.first, clash.second].map((index) => this.#destinations[index]?.field as Field);
    throw second?.mistake(`is ${clash.same ? 'the same as' : 'inside'} ${first?.path}, on ${first?.place}`);
  }

  #locate(field: Field, trusted: boolean) {
    const text = field.required().replace(/^\s*(https?:\/\/.*?)\s*$/is, '$1');
    const [, name, key = ''] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(text) ?? [];
    const alias = name === undefined ? undefined : this.aliases.get(name, trusted);
    // Where sources have aliases, an unknown name is far more likely a slip than a bucket.
    if (name && !alias && this.aliases.names.some((each) => each !== this.cacheAlias)) {
      throw field.mistake(`names "${name}", which is not among the aliases: ${this.aliases.names.join(', ')}`);
    }
    const url = alias ? alias.root + alias.prefix + key : text;
    if (!this.fs.supports(url)) throw field.mistake('is malformed, or has a scheme that no store reads');
    return { url, place: parseUrl(url), options: alias?.options };
  }
}

type CacheFields = Partial<Record<'alias' | 'url' | 'enabled', Field>>;

function cacheFields(parts: readonly Part[]): CacheFields {
  let merged: CacheFields = {};
  for (const { cache, trusted } of parts) {
    const { alias, url, enabled } = cache.fields('alias', 'url', 'enabled');
    if (alias.written && url.written) throw url.mistake('cannot stand beside alias; give one of them');
    const place = alias.written ? { alias } : url.written ? { url } : undefined;
    if (place && !trusted) throw cache.mistake(untrusted('name a cache'));
    merged = { ...(place ?? merged), enabled: enabled.kind === 'nothing' ? merged.enabled : enabled };
  }
  return merged;
}

function readCache(
  fs: Service,
  { alias, url, enabled }: CacheFields,
  aliases: Aliases,
  onWarning: LoadOptions['onWarning'],
): CachePlace | undefined {
  if (!(enabled ? truth(enabled) : url)) return undefined;
  if (url) {
    if (!fs.supports(url.required())) throw url.mistake('is malformed, or has a scheme that no store reads');
    return { url: url.required() };
  }
  if (!alias) throw enabled?.mistake('is true, but the cache has no alias or url');
  const name = alias.required().trim();
  if (!aliases.names.includes(name)) throw alias.mistake(`names "${name}", which is not among the aliases`);
  try {
    const found = aliases.get(name, true);
    return found && { url: found.root, prefix: found.prefix, store: found.options };
  } catch (error) {
    // Those who lack the cache's keys can still fetch.
    if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
    onWarning?.(new StorageError(error.code, `going on without the cache: ${error.message}`));
    return undefined;
  }
}

function isOnThisMachine(place: Location): boolean {
  return place.container ? isOnThisMachine(place.container) : place.scheme === 'file' || place.scheme === 'mem';
}

function untrusted(deed: string): string {
  return `is refused: a remote manifest may not ${deed} unless it is trusted`;
}
