import { StorageError } from '../../src/core/errors.js';
import type { Entry } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import { isHeaderName } from '../common/connections.js';
import { decodeText, encodeText } from '../common/header-text.js';

export const METADATA_PREFIX = 'x-amz-meta-';
export const MAX_METADATA_BYTES = 2 * KIB;
const STAMP_NAME = 'afs-source';
const STAMP = /^[\w-]{1,32}$/;

/**
 * Metadata travels in headers: names in lower case, and RFC 2047 words for values that are not plain ASCII.
 * The stamp goes with it, if the user's metadata leaves room.
 */
export function encodeMetadata(metadata: Record<string, string> = {}, stamp?: string): Record<string, string> {
  const encoded = new Map<string, string>();
  for (const [name, value] of Object.entries(metadata)) {
    if (!isHeaderName(name) || encoded.has(name.toLowerCase())) {
      const rule = 'names are ASCII with no spaces or separators, and must differ in more than case';
      throw new StorageError('UNSUPPORTED', `S3 cannot keep the metadata name ${JSON.stringify(name)}: ${rule}`);
    }
    encoded.set(name.toLowerCase(), encodeText(value));
  }
  if (stamp && !encoded.has(STAMP_NAME) && fits([...encoded, [STAMP_NAME, stamp]])) encoded.set(STAMP_NAME, stamp);
  return Object.fromEntries(encoded);
}

/** Some stores count the prefix of each header against the limit. */
function fits(headers: string[][]): boolean {
  return headers.flat().join('').length + headers.length * METADATA_PREFIX.length <= MAX_METADATA_BYTES;
}

export function decodeMetadata(stored: Record<string, string>): Pick<Entry, 'metadata' | 'stamp'> {
  const stamp = STAMP.exec(stored[STAMP_NAME] ?? '')?.[0];
  const entries = Object.entries(stored)
    .filter(([name]) => !stamp || name !== STAMP_NAME)
    .map(([name, value]) => [name, decodeText(value)]);
  return { metadata: entries.length > 0 ? Object.fromEntries(entries) : undefined, ...(stamp && { stamp }) };
}
