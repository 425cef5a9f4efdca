// The conditional and range headers of a request, as RFC 9110 has them.
import { createHash } from 'node:crypto';
import type { StorageObject } from '../core/object.js';

/** What a client can name a version by. */
export interface Validators {
  etag?: string;
  /** In milliseconds, and a whole second. */
  modified?: number;
}

/** `end` is exclusive. */
export interface ByteRange {
  start: number;
  end: number;
}

/** A version is opaque, and may hold an inode or characters that a tag cannot. */
export function validatorsOf({ version, size, modified }: StorageObject): Validators {
  return {
    etag: version && `"${createHash('sha256').update(`${size}:${version}`).digest('base64url').slice(0, 22)}"`,
    modified: modified && Math.floor(modified.getTime() / 1000) * 1000,
  };
}

/** The status that answers the request in place of the content, if its conditions call for one. */
export function unmetCondition(headers: Headers, { etag, modified = Number.NaN }: Validators): 304 | 412 | undefined {
  const tags = (name: string) => headers.get(name)?.split(/\s*,\s*/);
  // Any comparison with a missing or malformed date is false, and so ignores the header.
  const date = (name: string) => httpDate(headers.get(name));
  const [wanted, cached] = [tags('if-match'), tags('if-none-match')];
  const isThis = (tag: string) => tag === '*' || tag === etag;
  if (wanted ? !wanted.some(isThis) : modified > date('if-unmodified-since')) return 412;
  if (cached ? cached.some((tag) => isThis(tag.replace(/^W\//, ''))) : modified <= date('if-modified-since'))
    return 304;
  return undefined;
}

/**
 * The one range that is asked for; it is empty if the file has none of it. Several ranges, a malformed header and
 * an `If-Range` of another version give `undefined`, which stands for the whole file.
 */
export function rangeOf(headers: Headers, size: number, { etag, modified }: Validators): ByteRange | undefined {
  const [, first, last] = /^bytes=\s*(\d*)-(\d*)$/i.exec(headers.get('range') ?? '') ?? [];
  const known = headers.get('if-range');
  if (known !== null && known !== etag && httpDate(known) !== modified) return undefined;
  if (!first) return last && size > 0 ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Math.min(size, Number(first)), end: last ? Math.min(size, Number(last) + 1) : size };
}

/** `Date.parse` alone would also read a tag such as `"1"` as a date. */
function httpDate(text: string | null): number {
  if (text && /^[a-z]{3,9},.* GMT$/i.test(text)) return Date.parse(text);
  // The form of C's asctime names no zone.
  return text && /^([a-z]{3} ){2}[ \d]\d [\d:]{8} \d{4}$/i.test(text) ? Date.parse(`${text} GMT`) : Number.NaN;
}
