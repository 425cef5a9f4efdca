// The attributes that travel as the HTTP headers of the same names.
import { isUtf8 } from 'node:buffer';
import type { Attributes } from '../../src/core/object.js';
import { uriEncode } from './urls.js';

const TEXT_HEADERS = Object.entries({
  contentType: 'content-type',
  contentEncoding: 'content-encoding',
  cacheControl: 'cache-control',
  contentDisposition: 'content-disposition',
  contentLanguage: 'content-language',
}) as [keyof Attributes & `c${string}`, string][];

const PARAMETER = /;\s*([\w-]+)=(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g;

export function toHeaders(attributes: Attributes): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const [name, header] of TEXT_HEADERS) if (attributes[name]) headers[header] = attributes[name];
  if (attributes.expires) headers.expires = attributes.expires.toUTCString();
  return headers;
}

/** For a server that takes only ASCII, where the source of a copy may have any text. */
export function toAsciiHeaders(attributes: Attributes): Record<string, string> {
  return Object.fromEntries(Object.entries(toHeaders(attributes)).map(([name, value]) => [name, toAscii(value)]));
}

/** A parameter takes the form of RFC 8187, which means the same. Other text is percent-encoded. */
function toAscii(header: string): string {
  const extended = header.replace(PARAMETER, (whole, name: string, quoted?: string, bare = '') => {
    if (!/\P{ASCII}/u.test(whole)) return whole;
    // Where a header has both forms, readers take the extended one.
    if (new RegExp(`;\\s*${name}\\*=`, 'i').test(header)) return '';
    return `; ${name}*=UTF-8''${uriEncode(quoted?.replace(/\\(.)/g, '$1') ?? bare.trim())}`;
  });
  return extended.replace(/\P{ASCII}+/gu, uriEncode);
}

export function fromHeaders(headers: Record<string, string | undefined>): Attributes {
  const attributes: Attributes = {};
  for (const [name, header] of TEXT_HEADERS) if (headers[header]) attributes[name] = textOf(headers[header]);
  // To a cache, what is no date, such as "0", lies in the past.
  if (headers.expires)
    attributes.expires = new Date((/\d{4}/.test(headers.expires) && Date.parse(headers.expires)) || 0);
  return attributes;
}

/** A header holds one byte in each character, and some tools put raw UTF-8 there. */
export function textOf(header: string): string {
  if (!/[\x80-\xff]/.test(header)) return header;
  const bytes = Buffer.from(header, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : header;
}

/** The ETag without the quotes that some replies put round it and others do not. */
export function versionOf(etag: string | undefined): string | undefined {
  return etag?.replace(/^(W\/)?"|"$/g, '') || undefined;
}
