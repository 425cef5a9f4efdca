// Attributes as the properties, metadata and tags of a blob, and back.
import { StorageError } from '../../src/core/errors.js';
import type { Entry } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { KIB } from '../../src/core/options.js';
import { fromHeaders, toAsciiHeaders, versionOf } from '../common/content-headers.js';
import { decodeText, encodeText } from '../common/header-text.js';
import type { Tags } from '../common/tags.js';

export const METADATA_PREFIX = 'x-ms-meta-';
/** Where rclone keeps a file's time too. */
const MODIFIED = 'mtime';
/** Marks an empty blob as the directory of its name. A hierarchical namespace shows its directories so. */
export const FOLDER = 'hdi_isfolder';
const MAX_METADATA_BYTES = 8 * KIB;
const MAX_TAGS = 10;
const TAG = /^[\w +./:=-]{1,128}\n[\w +./:=-]{0,256}$/;

/** A name must be an identifier of C#, so other characters are spelt out. So is the first of a name that is taken. */
const ESCAPED = new RegExp(`^\\d|\\W|_(?=_0x)|^(?=(?:${MODIFIED}|${FOLDER})$).`, 'giu');
const escapeName = (name: string) => name.replace(ESCAPED, (mark) => `__0x${mark.codePointAt(0)?.toString(16)}__`);
const unescapeName = (name: string) =>
  name.replace(/__0x((?:10|[\da-f])?[\da-f]{1,4})__/g, (_, hex) => String.fromCodePoint(Number.parseInt(hex, 16)));

export function propertyHeaders(attributes: Attributes): Record<string, string> {
  return Object.fromEntries(
    Object.entries(toAsciiHeaders(attributes)).map(([name, value]) => [`x-ms-blob-${name}`, value.trim()]),
  );
}

/** The metadata as Azure is to keep it. */
export function encodeMetadata({ metadata = {}, modified }: Attributes): Record<string, string> {
  const pairs = Object.entries(metadata).map(([name, value]) => [escapeName(name), encodeText(value)] as const);
  if (modified) pairs.push([MODIFIED, modified.toISOString()]);
  if ('' in metadata || new Set(pairs.map(([name]) => name.toLowerCase())).size < pairs.length)
    throw new StorageError('UNSUPPORTED', 'on Azure, names of metadata are not empty, and differ in more than case');
  if (pairs.flat().join('').length <= MAX_METADATA_BYTES) return Object.fromEntries(pairs);
  throw new StorageError('LIMIT_EXCEEDED', `the metadata is larger than ${MAX_METADATA_BYTES} bytes`);
}

export function metadataHeaders(stored: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(stored).map(([name, value]) => [METADATA_PREFIX + name, value]));
}

/** Tags that pass need no escaping in XML. */
export function checkTags(tags: Tags = {}): NonNullable<Tags> {
  const pairs = Object.entries(tags);
  if (pairs.length <= MAX_TAGS && pairs.every((pair) => TAG.test(pair.join('\n')))) return tags;
  const rule = `at most ${MAX_TAGS} tags, of ASCII letters, digits, spaces and +-./:=_, with up to 128 in a name and 256 in a value`;
  throw new StorageError('INVALID_ARGUMENT', `Azure keeps ${rule}`);
}

/** A blob as Azure describes it. */
export interface Blob {
  /** Under the names of the headers of Get Blob Properties. */
  properties: Record<string, string | undefined>;
  metadata: Record<string, string | undefined>;
}

export function isFolder({ properties, metadata }: Blob): boolean {
  const isMarked = Object.entries(metadata).some(([name, value]) => name.toLowerCase() === FOLDER && value === 'true');
  return properties['x-ms-resource-type'] === 'directory' || (isMarked && properties['content-length'] === '0');
}

/** Describes any blob as a file. */
export function toEntry({ properties, metadata: stored }: Blob): Entry {
  const { 'content-md5': md5, 'x-ms-access-tier': tier = 'Hot', 'content-length': size } = properties;
  const version = versionOf(properties.etag);
  if (!version || !size) throw new StorageError('UNAVAILABLE', 'the reply describes no blob; check the endpoint');
  let modified = Date.parse(properties['last-modified'] ?? '');
  const metadata: [string, string][] = [];
  for (const [name, value = ''] of Object.entries(stored)) {
    const isTime =
      name.toLowerCase() === MODIFIED && /^[+-]?\d+-\d\d-\d\dT/.test(value) && !Number.isNaN(Date.parse(value));
    if (isTime) modified = Date.parse(value);
    else if (name.toLowerCase() !== FOLDER) metadata.push([unescapeName(name), decodeText(value)]);
  }
  // An append or page blob keeps its MD5 when its content changes.
  const hasMd5 = md5 && properties['x-ms-blob-type'] === 'BlockBlob';
  return {
    type: 'file',
    size: Number(size),
    version,
    ...(!Number.isNaN(modified) && { modified: new Date(modified) }),
    ...fromHeaders({ ...properties, expires: undefined }),
    ...(metadata.length > 0 && { metadata: Object.fromEntries(metadata) }),
    ...(tier !== 'Hot' && { storageClass: tier }),
    ...(hasMd5 && { likelyMd5: Buffer.from(md5, 'base64').toString('hex') }),
    ...(Number(properties['x-ms-tag-count']) > 0 && { unseen: { tags: true } }),
  };
}
