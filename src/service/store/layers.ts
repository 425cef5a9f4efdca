import { type Location, withoutSlash } from '../../core/location.js';
import type {
  CleanOptions,
  CreateOptions,
  DeleteOptions,
  DownloadOptions,
  ListOptions,
  SignFormOptions,
  SignOptions,
  SyncOptions,
} from '../../core/options.js';
import { isRecord } from '../../core/schema.js';
import type { StoreKind } from '../../core/store-kind.js';

/** Any method's options. Each method has checked that it got only its own. */
export type AnyOptions = SyncOptions &
  ListOptions &
  DeleteOptions &
  CleanOptions &
  CreateOptions &
  SignOptions &
  SignFormOptions &
  DownloadOptions;

type Values = Record<string, unknown>;

/** The options that `init` has set, by base URL. */
export class Bases {
  readonly #byBase = new Map<string, AnyOptions>();

  set(base: Location, options: AnyOptions): void {
    this.#byBase.set(keyOf(base), options);
  }

  /** Forgets the bases at or under `base`, and returns their options. */
  delete(base: Location): AnyOptions[] {
    const removed = [...this.#byBase].filter(([key]) => `${key}/`.startsWith(`${keyOf(base)}/`));
    for (const [key] of removed) this.#byBase.delete(key);
    return removed.map(([, options]) => options);
  }

  /** The options of the longest base that holds `at`. */
  find(at: Location): AnyOptions | undefined {
    if (this.#byBase.size === 0) return undefined;
    for (let key = keyOf(at); key.includes('/'); key = key.slice(0, key.lastIndexOf('/'))) {
      const options = this.#byBase.get(key);
      if (options) return options;
    }
    return undefined;
  }
}

function keyOf({ scheme, authority, path, container }: Location): string {
  return withoutSlash(`${container ? `${keyOf(container)}/` : ''}${scheme}://${authority}/${path}`);
}

/** Later layers win. `undefined` sets nothing, and limits and a store's options merge field by field. */
export function mergeLayers(
  layers: readonly (AnyOptions | undefined)[],
  key: string,
  kind?: StoreKind<unknown>,
): AnyOptions {
  const merged: Values = {};
  for (const layer of layers) {
    for (const [name, value] of definedEntries(layer)) {
      const isGroup = name === 'limits' || name === key;
      merged[name] = isGroup && isRecord(value) ? mergeGroup(merged[name] as Values, value, kind) : value;
    }
  }
  return merged;
}

/** Options that say what is read or written, and not how a store is reached. */
const ABOUT_CONTENT =
  /^(mode|modified|content\w+|cacheControl|expires|metadata|tags|if\w+|start|size|checksum|modify|reproducible|compressionLevel|objects|resume|partSize)$/;

/** For a copy that is made on the side, and must be just like its original. */
export function accessOptions(options: AnyOptions | undefined): AnyOptions {
  return Object.fromEntries(definedEntries(options).filter(([name]) => !ABOUT_CONTENT.test(name)));
}

function mergeGroup(lower: Values | undefined, upper: Values, kind: StoreKind<unknown> | undefined): Values {
  const merged = { ...lower };
  const identity = kind?.identity ?? [];
  if (identity.some((name) => upper[name] !== undefined && upper[name] !== false)) {
    for (const name of identity) delete merged[name];
  }
  for (const [name] of definedEntries(upper)) for (const other of kind?.supersedes?.[name] ?? []) delete merged[other];
  for (const [name, value] of definedEntries(upper)) {
    merged[name] = kind?.additive?.includes(name) ? { ...(merged[name] as Values), ...(value as Values) } : value;
  }
  return merged;
}

function definedEntries(values: object | undefined): [string, unknown][] {
  return Object.entries(values ?? {}).filter(([, value]) => value !== undefined);
}
