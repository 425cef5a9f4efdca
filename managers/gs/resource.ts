import { StorageError } from '../../src/core/errors.js';
import type { Entry } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { crcVerifier } from './crc32c.js';

// Where gcloud and gsutil keep a file's time, in seconds, and its mode, in octal. rclone reads the first.
const MODIFIED = 'goog-reserved-file-mtime';
const MODE = 'goog-reserved-posix-mode';

/** The attributes that the JSON API has under the same names. */
const HEADERS = ['contentType', 'contentEncoding', 'cacheControl', 'contentDisposition', 'contentLanguage'] as const;

type Headers = Pick<Attributes, (typeof HEADERS)[number]>;

/** The fields of an object that a write sets. */
export interface Settable extends Headers {
  storageClass?: string;
  customTime?: string;
  metadata?: Record<string, string>;
}

/** An object as the JSON API describes it. */
export interface Resource extends Settable {
  name: string;
  size: string;
  generation: string;
  updated: string;
  /** Hidden from a caller who lacks the object's customer key. */
  crc32c?: string;
  /** In base64. A composed object has none. */
  md5Hash?: string;
}

export const RESOURCE_FIELDS = `name,size,generation,updated,crc32c,md5Hash,storageClass,customTime,metadata,${HEADERS}`;

function headersOf(from: Headers): Headers {
  return Object.fromEntries(HEADERS.filter((name) => from[name]).map((name) => [name, from[name]]));
}

/** Describes any object as a file. */
export function toEntry(resource: Resource): Entry {
  const { name, size, generation, updated, crc32c, storageClass = 'STANDARD', customTime } = resource;
  if (typeof name !== 'string' || generation === undefined) {
    throw new StorageError('UNKNOWN', 'the reply describes no object; check option "gs.endpoint"');
  }
  const { [MODIFIED]: seconds = '', [MODE]: mode = '', ...metadata } = resource.metadata ?? {};
  const modified = new Date(/^-?\d{1,13}$/.test(seconds) ? Number(seconds) * 1000 : updated);
  // rclone repeats the time under this key, where it would go stale in a copy that is given another.
  if (seconds && Math.floor(Date.parse(metadata.mtime ?? '') / 1000) === Number(seconds)) delete metadata.mtime;
  const common = {
    ...(!Number.isNaN(modified.getTime()) && { modified }),
    ...(/^[0-7]{1,4}$/.test(mode) && { mode: Number.parseInt(mode, 8) }),
  };
  return {
    type: 'file',
    size: Number(size ?? 0),
    version: String(generation),
    ...common,
    ...headersOf(resource),
    ...(storageClass !== 'STANDARD' && { storageClass }),
    ...(customTime && { unseen: { native: { customTime } } }),
    ...(Object.keys(metadata).length > 0 && { metadata }),
    ...(resource.md5Hash && { likelyMd5: Buffer.from(resource.md5Hash, 'base64').toString('hex') }),
    ...(crc32c && { verifier: () => crcVerifier(crc32c) }),
  };
}

/** It always has a content type: a rewrite that sets nothing would keep all that its source has. */
export function toSettable(attributes: Attributes, storageClass?: string): Settable {
  const { modified, mode } = attributes;
  const headers = { contentType: 'application/octet-stream', ...headersOf(attributes) };
  for (const [name, value] of Object.entries(headers)) {
    if (/\p{Cc}/u.test(value ?? '')) throw new StorageError('INVALID_ARGUMENT', `"${name}" must be one line of text`);
  }
  const metadata = {
    ...attributes.metadata,
    ...(modified && { [MODIFIED]: String(Math.floor(modified.getTime() / 1000)) }),
    ...(mode !== undefined && { [MODE]: mode.toString(8).padStart(3, '0') }),
  };
  return { ...headers, storageClass, metadata };
}

/** The fields that give an object `attributes` and change nothing else. A metadata key that is null is removed. */
export function toPatch(resource: Resource, attributes: Attributes): object {
  const shown = toEntry(resource);
  // An object with no time of its own shows that of its last update, which a patch moves.
  const modified = attributes.modified ?? (resource.metadata?.[MODIFIED] ? undefined : shown.modified);
  const { metadata, ...fields } = toSettable({ ...attributes, modified });
  const outdated = attributes.metadata ? Object.keys(shown.metadata ?? {}) : [];
  if (attributes.modified && resource.metadata?.mtime !== shown.metadata?.mtime) outdated.push('mtime');
  const removals = Object.fromEntries(outdated.map((name) => [name, null]));
  return { ...fields, contentType: attributes.contentType, metadata: { ...removals, ...metadata } };
}

/** For a server that did not check what it was sent. */
export function checkStored(resource: Resource, crc32c: string): Resource {
  if ((resource.crc32c ?? crc32c) === crc32c) return resource;
  throw new StorageError(
    'CHECKSUM_MISMATCH',
    `the server stored bytes with the CRC32C ${resource.crc32c}, not ${crc32c}`,
  );
}
