import { StorageError } from '../core/errors.js';
import type { Modifier } from '../core/object.js';
import { isRecord } from '../core/schema.js';
import { byteString, type Substitution, substitute } from './substitute.js';

/** What to find, and what to put in its place. Strings are UTF-8. */
export type Replacements =
  Readonly<Record<string, string | Uint8Array>> | ReadonlyMap<string | Uint8Array, string | Uint8Array>;

/** A regular expression cannot hold a long literal, so a key is refused past this many bytes. */
const MAX_KEY = 32_000;

/** Replaces literal text in one pass: the leftmost match first, and of those the longest. Other bytes are untouched. */
export function replace(replacements: Replacements): Modifier {
  const values = toByteStrings(replacements);
  const keys = [...values.keys()].sort((a, b) => b.length - a.length);
  const substitution: Substitution = {
    pattern: new RegExp(keys.map((key) => key.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|'), 'g'),
    longest: keys[0]?.length ?? 0,
    replacement: (match) => values.get(match[0]) ?? match[0],
  };
  return function replace(body) {
    return keys.length > 0 ? substitute(body, substitution) : body;
  };
}

function toByteStrings(replacements: Replacements): Map<string, string> {
  if (!isRecord(replacements)) throw invalid('takes an object or a Map, from what to find to what to put');
  const values = new Map<string, string>();
  for (const [from, to] of replacements instanceof Map ? replacements : Object.entries(replacements)) {
    if (!isContent(from) || from.length === 0) throw invalid('needs each key to be text or bytes, and not empty');
    if (!isContent(to)) throw invalid(`needs text or bytes for ${JSON.stringify(String(from))}, not ${typeof to}`);
    if (Buffer.byteLength(from) > MAX_KEY) throw invalid(`takes keys of up to ${MAX_KEY} bytes`);
    values.set(byteString(from), byteString(to));
  }
  return values;
}

function isContent(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array;
}

function invalid(reason: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `replace ${reason}`);
}
