import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { StorageError } from './errors.js';
import { decodeLeniently, Location } from './location.js';
import { absoluteOnWindows, slashed } from './windows-paths.js';

/** A URL, or a local path. */
export type Url = string | URL;

const INSIDE_ARCHIVE = /^(.+)\/(zip|tar):\/\/(?:localhost(?=\/|$))?\/?(.*)$/s;
const WITH_AUTHORITY = /^([a-z][a-z0-9+.-]+):\/\/([^/]*)\/?(.*)$/is;
/** Not `az`: programs rely on `az:x` being a local path. */
const SCHEMES = 's3|gs|mem|scp|sftp|ssh|https?';
const SHORT_FORM = new RegExp(`^(${SCHEMES}):(?!/)`, 'i');
const FEW_SLASHES = new RegExp(`^(${SCHEMES}):(?!//)`, 'i');
const SCP_FORM = /^[^\s/\\:@]+@[\w.-]+:|^[\w.-]{2,}:(\/(?!\/)|~|$)/;
const AFTER_SPACE = /^\s+[a-z][a-z0-9+.-]+:\/\//i;
const LONE_SURROGATE = /\p{Surrogate}/u;
const ON_SHARE = /^file:\/\/([^/\\]+)\/(?![a-z](?::|%3a))(.*)$/is;
const IS_WINDOWS = process.platform === 'win32';

/** Parses every URL form of the service. It does no I/O; relative paths start at the working directory. */
export function parseUrl(url: Url): Location {
  if (url instanceof URL) return parse(url.href, true);
  if (typeof url !== 'string' || url === '')
    throw new StorageError('INVALID_ARGUMENT', `expected a URL or a path, got ${describe(url)}`);
  if (LONE_SURROGATE.test(url)) throw invalid(url, 'it is not well-formed Unicode');
  return parse(url, false);
}

function describe(value: unknown): string {
  if (value === '') return 'an empty string';
  return value instanceof Object && 'url' in value ? 'an object; pass its "url"' : typeof value;
}

function parse(text: string, encoded: boolean): Location {
  const literal = (path: string) => (encoded ? decodeLeniently(path) : path);
  const [, outer, format, inner = ''] = INSIDE_ARCHIVE.exec(text) ?? [];
  if (outer && format) {
    const container = parse(outer.replace(SHORT_FORM, '$&//'), encoded);
    return new Location({ scheme: format, path: literal(inner), container });
  }
  if (/^file:\//i.test(text)) return parseFileUrl(text, encoded);
  // As local paths, these would quietly put on disk what was meant for a store.
  if (FEW_SLASHES.test(text)) {
    const shown = text.replace(/:\/?/, '://');
    throw invalid(shown, 'two slashes must follow the scheme, as shown; for a local path, start with ./');
  }
  if (SCP_FORM.test(text)) throw invalid(text, 'write scp://user@host/path; for a local path, start with ./');
  if (slashed(text).startsWith('~/'))
    throw invalid(text, 'only a shell expands ~; give the full path, or start with ./');
  if (AFTER_SPACE.test(text)) throw invalid(text, 'it starts with white space');
  const [, written, authority, path = ''] = WITH_AUTHORITY.exec(text) ?? [];
  if (!written) return parseLocalPath(text);
  const scheme = written.toLowerCase();
  if (!authority) throw invalid(text, 'it names no host or bucket');
  if (scheme === 'http' || scheme === 'https') return parseWebUrl(text, scheme);
  return new Location({ scheme, authority, path: literal(path) });
}

function parseFileUrl(text: string, encoded: boolean): Location {
  // fileURLToPath would drop what follows, and so name another file.
  if (!encoded && /[?#]/.test(text)) throw invalid(text, 'write ? as %3F and # as %23, or give a plain path');
  let path: string;
  try {
    path = IS_WINDOWS ? windowsPathOf(text) : fileURLToPath(text);
  } catch (error) {
    throw invalid(text, (error as Error).message);
  }
  return parseLocalPath(path);
}

/** Node would lose such servers as `localhost` and `host@SSL`, and make `C:`, the working directory, of `file:///C:`. */
function windowsPathOf(url: string): string {
  const [, server, path] = ON_SHARE.exec(url) ?? [];
  if (!server) return fileURLToPath(url).replace(/^[a-z]:$/i, '$&\\');
  return `//${server}/${fileURLToPath(`file:///C:/${path}`).slice('C:/'.length)}`;
}

function parseLocalPath(text: string): Location {
  if (text.includes('\0')) throw invalid(text, 'a path cannot hold a NUL character');
  const absolute = IS_WINDOWS ? absoluteOnWindows(text) : resolve(text);
  if (absolute === undefined) throw invalid(text, 'it names no drive or share, as C:\\a and \\\\server\\share\\a do');
  const [, authority = '', path = ''] = /^(?:\/\/([^/]+))?\/?(.*)$/s.exec(absolute) ?? [];
  const location = new Location({ scheme: 'file', authority, path });
  return /(^|\/)\.{0,2}$/.test(slashed(text)) ? location.asDirectory() : location;
}

function parseWebUrl(text: string, scheme: string): Location {
  if (!URL.canParse(text)) throw invalid(text, 'the host or port is malformed');
  const { username, password, host, pathname } = new URL(text);
  const userInfo = username || password ? `${username}${password && `:${password}`}@` : '';
  // URL would escape more of the query than a request line needs, and so break signatures.
  const query = (/^[^?#]*(\?[^#]*)/.exec(text)?.[1] ?? '').replace(/[^!-~]+/g, encodeURIComponent);
  return new Location({ scheme, authority: userInfo + host, path: pathname.slice(1), query });
}

function invalid(url: string, why: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `not a usable URL: ${why}`, { url });
}
