import { checkService } from '../src/core/arguments.js';
import { ATTRIBUTES } from '../src/core/attributes.js';
import { StorageError } from '../src/core/errors.js';
import { withoutSlash } from '../src/core/location.js';
import type { Attributes, StorageObject } from '../src/core/object.js';
import type { CallOptions, WalkOptions } from '../src/core/options.js';
import type { Url } from '../src/core/parse-url.js';
import { bytes, checkOptions, either, isRecord, listOf, oneOf, string } from '../src/core/schema.js';
import type { Service } from '../src/core/service.js';
import { schemasWith } from '../src/service/call/schemas.js';
import { collect, toBytes } from '../src/stream/body.js';

/** A file, directory or link, with its content. */
export interface Asset extends Attributes {
  type: StorageObject['type'];
  /** For a file. */
  data?: Buffer;
  /** For a link. */
  linkTarget?: string;
}

/** A file's content, or an asset. Its type may be left out: a link has a `linkTarget`, and a directory's path ends in `/`. */
export type AssetInput = string | Uint8Array | (Partial<Omit<Asset, 'data'>> & { data?: string | Uint8Array });

/** Options of `loadAssets`. */
export interface LoadAssetsOptions extends WalkOptions {
  /** What to give besides type, content and link target. Default: all but `modified` and `contentType`, which stores make up. */
  attributes?: readonly (keyof Attributes)[];
}

const STEADY: readonly (keyof Attributes)[] = ATTRIBUTES.filter(
  (name) => name !== 'modified' && name !== 'contentType',
);
const attributesRule = listOf(oneOf(...ATTRIBUTES));
const writeRules = schemasWith({}).write;
const assetSchema = {
  ...Object.fromEntries(ATTRIBUTES.map((name) => [name, writeRules[name]])),
  type: oneOf('file', 'directory', 'symlink'),
  data: either(string, bytes),
  linkTarget: string,
};

/** Writes a tree under `url`. What the store cannot hold is refused with `UNSUPPORTED` before any change. */
export async function createAssets(
  fs: Service,
  url: Url,
  assets: Readonly<Record<string, AssetInput>>,
  options?: CallOptions,
): Promise<void> {
  checkService(fs, 'createAssets');
  if (!isRecord(assets) || Symbol.iterator in assets) throw invalid('the assets must be an object of paths');
  const entries = Object.entries(assets).map(([path, input]) => entryOf(path, input));
  const can = await fs.capabilities(url, options);
  for (const { path, type, settings } of entries) {
    const lacking = ATTRIBUTES.find((name) => settings[name] !== undefined && !can.attributes?.includes(name));
    const what = lacking ? `the ${lacking} of` : type === 'symlink' && !can.symlinks ? 'the link' : undefined;
    if (what) throw new StorageError('UNSUPPORTED', `this store cannot keep ${what} "${path}"`, { url: String(url) });
  }
  const ofType = (wanted: Asset['type']) => entries.filter(({ type }) => type === wanted);
  // Directories come last and from the inside out, as a mode may close one and new content changes its time.
  const directories = ofType('directory').sort((a, b) => b.path.length - a.path.length);
  const uploader = fs.uploader(url, options);
  await Promise.all(ofType('file').map(({ path, data = '', settings }) => uploader.add(path, data, settings)));
  for (const { path, settings } of ofType('symlink')) await uploader.add(path, undefined, settings);
  for (const { path, settings } of directories) await uploader.add(`${path}/`, undefined, settings);
  await uploader.close();
}

function entryOf(path: string, input: AssetInput) {
  const asset = toBytes(input) ? { data: input as string | Uint8Array } : input;
  if (!isRecord(asset) || toBytes(asset)) throw invalid(`the asset "${path}" must be text, bytes or an object`);
  checkOptions(asset, assetSchema, `${path}: `);
  const { type: given, data, ...settings } = asset as Exclude<AssetInput, string | Uint8Array>;
  const implied = settings.linkTarget !== undefined ? 'symlink' : path.endsWith('/') ? 'directory' : 'file';
  const type = given === 'directory' && implied === 'file' ? given : implied;
  if ((given ?? type) !== type || (type !== 'file' && data !== undefined)) {
    throw invalid(`the asset "${path}" does not fit its type: only a file has data, and only a link a linkTarget`);
  }
  return { path: withoutSlash(path), type, data, settings };
}

/** All that is under `url`, sorted by path, as plain data that `createAssets` takes. */
export async function loadAssets(
  fs: Service,
  url: Url,
  { attributes = STEADY, ...options }: LoadAssetsOptions = {},
): Promise<Record<string, Asset>> {
  checkService(fs, 'loadAssets');
  checkOptions({ attributes }, { attributes: attributesRule });
  const assets = new Map<string, Asset>();
  for await (const entry of fs.walk(url, options)) {
    const { path, type, linkTarget } = entry;
    // A listing may leave out attributes that a read gives.
    const stream = type === 'file' ? await entry.open() : undefined;
    const described = { ...entry, ...stream?.object };
    // Systems differ in the mode that they give a link, and none heeds it.
    const kept = attributes.filter((name) => described[name] !== undefined && (type !== 'symlink' || name !== 'mode'));
    assets.set(type === 'directory' ? `${path}/` : path, {
      type,
      ...(stream && { data: await collect(stream) }),
      ...(linkTarget !== undefined && { linkTarget }),
      ...Object.fromEntries(kept.map((name) => [name, described[name]])),
    });
  }
  // A directory keeps its slash only in a bucket that has a key of the same name.
  const keyOf = (path: string) => (assets.has(withoutSlash(path)) ? path : withoutSlash(path));
  const named = [...assets].map(([path, asset]) => [keyOf(path), asset] as const);
  return Object.fromEntries(named.sort(([a], [b]) => (a < b ? -1 : 1)));
}

function invalid(reason: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', reason);
}
