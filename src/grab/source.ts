import { StorageError } from '../core/errors.js';
import { decodeLeniently } from '../core/location.js';
import type { Url } from '../core/parse-url.js';
import { badSource, isLocal, schemeOf } from './address.js';
import { normalChecksum } from './checksum.js';
import { PROTOCOLS } from './protocols/index.js';
import type { GrabOptions, Protocol, Source } from './types.js';

const PREFIX = /^([a-z][a-z\d]*)::(.*)$/is;
/** The schemes whose paths are percent-encoded. Those of the other stores are literal. */
const ENCODED = /^(https?|file|ssh|git|oci|git\+\w+)$/;

/**
 * What a source string means. It does no I/O. A prefix such as `git::` decides; without one, the first protocol that
 * knows the address has it, of: the caller's, `file`, `git`, `hg`, `s3`, `gcs`, `oci`, `store` and `http`.
 */
export function parseSource(source: Url, options: GrabOptions = {}): Source {
  return resolveSource(source, options).source;
}

export function resolveSource(given: Url, options: GrabOptions): { source: Source; protocol: Protocol } {
  const written = given instanceof URL ? given.href : given;
  if (typeof written !== 'string' || written === '') throw badSource('it must be a string that is not empty');
  const [, prefix, rest = written] = PREFIX.exec(written) ?? [];
  // The question mark of `\\?\C:\a` starts no query.
  const mark = rest.search(/(?<!^\\\\)\?|$/);
  const { text, subdir } = splitSubdir(rest.slice(0, mark));
  if (/[?&]checksum=.*&checksum=/s.test(rest.slice(mark))) throw badSource('it has two checksums');

  for (const protocol of candidates(prefix?.toLowerCase(), options)) {
    const { taken, query } = splitQuery(rest.slice(mark), ['checksum', ...(protocol.parameters ?? [])]);
    const { checksum, ...parameters } = taken;
    const located = protocol.locate({ text, query, parameters, forced: prefix !== undefined }, options);
    if (!located) continue;
    checkAllowed(protocol.name, options);
    if (isLocal(located.url)) checkAllowed('file', options);
    const source: Source = { protocol: protocol.name, ...located, parameters };
    if (subdir) source.subdir = subdir;
    if (checksum !== undefined) source.checksum = normalChecksum(checksum);
    return { source, protocol };
  }
  throw badSource(
    prefix ? `it is no address for ${prefix}::` : 'it is no URL, nor a path that starts with /, ./ or ../',
  );
}

function checkAllowed(name: string, { allow }: GrabOptions): void {
  if (allow?.includes(name) !== false) return;
  throw new StorageError('PERMISSION_DENIED', `the protocol "${name}" is not among those allowed`);
}

function candidates(prefix: string | undefined, { protocols = [] }: GrabOptions): readonly Protocol[] {
  const all = [...protocols, ...PROTOCOLS];
  const named = all.filter(({ name }) => prefix === undefined || name === prefix);
  if (named.length > 0) return named;
  throw badSource(`there is no protocol "${prefix}", only ${[...new Set(all.map(({ name }) => name))].join(', ')}`);
}

/** The `//` of a scheme, also of one further on, is no separator; nor is that of an absolute path over SSH. */
function splitSubdir(address: string): { text: string; subdir?: string } {
  const scheme = schemeOf(address);
  const separator = /(?<!:)\/\//g;
  separator.lastIndex = (/^ssh:\/\/[^/]*\/|^file:\/\/|^\//i.exec(address)?.[0] ?? '').length;
  const at = separator.exec(address)?.index;
  if (at === undefined) return { text: address };
  const path = address.slice(at + 2);
  const isEncoded = scheme ? ENCODED.test(scheme) : !isLocal(address);
  const subdir = (isEncoded ? decodeLeniently(path) : path)
    .split('/')
    .filter((segment) => segment !== '' && segment !== '.')
    .join('/');
  if (/(^|[/\\])\.\.([/\\]|$)|[\0\r\n]/.test(subdir)) throw badSource('what follows // must be a path inside it');
  return { text: address.slice(0, at), subdir };
}

function splitQuery(whole: string, names: readonly string[]): { taken: Record<string, string>; query: string } {
  const taken: Record<string, string> = {};
  const kept: string[] = [];
  for (const pair of whole === '' ? [] : whole.slice(1).split('&')) {
    const [, name = '', value = ''] = /^([^=]*)=(.*)$/s.exec(pair) ?? [];
    // A repeat is left over, so that a protocol which takes no other query refuses it.
    if (!names.includes(name) || Object.hasOwn(taken, name)) kept.push(pair);
    else taken[name] = decodeLeniently(value);
  }
  return { taken, query: kept.length > 0 ? `?${kept.join('&')}` : '' };
}
