import { StorageError } from '../core/errors.js';
import { baseName } from '../core/location.js';
import { toText } from './text-file.js';

/** One line of a checksum file. */
export interface Checksum {
  /** Without a leading `./`. Empty where the line is a digest alone. */
  name: string;
  /** In lower case, such as `sha256`. */
  algorithm: string;
  /** Hexadecimal, in lower case. */
  digest: string;
}

const DIGITS: Readonly<Record<string, number>> = { md5: 32, sha1: 40, sha224: 56, sha256: 64, sha384: 96, sha512: 128 };
const GNU_LINE = /^(?<digest>[\da-f]{32,})(?:[ \t][ *]?(?<name>.*))?$/is;
const BSD_LINE = /^(?<tag>[\w/-]+) ?\((?<name>.*)\) ?= ?(?<digest>[\da-f]+)\s*$/is;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', '\\': '\\' };

/**
 * Reads a file such as SHA256SUMS: GNU and BSD lines, comments, and a PGP wrapper, whose signature is not checked.
 * Any other line is `INVALID_ARGUMENT`. `fileName` is for messages.
 */
export function parseChecksums(content: string | Uint8Array, fileName?: string): Checksum[] {
  const checksums: Checksum[] = [];
  let section: 'plain' | 'header' | 'signed' = 'plain';
  for (const [index, written] of toText(content, fileName).split('\n').entries()) {
    const line = (section === 'signed' ? written.replace(/^- /, '') : written).trim();
    if (line.startsWith('-----BEGIN PGP SIGNATURE-----')) break;
    if (line.startsWith('-----BEGIN PGP SIGNED MESSAGE-----')) {
      // What stands before the wrapper is no part of what was signed.
      checksums.length = 0;
      section = 'header';
    } else if (section === 'header') {
      if (line === '') section = 'signed';
    } else if (line !== '' && !/^[#;]/.test(line)) {
      const checksum = parseLine(line);
      const reason = `line ${index + 1} is neither "DIGEST  name" nor "SHA256 (name) = DIGEST"`;
      if (!checksum) throw new StorageError('INVALID_ARGUMENT', reason, { url: fileName });
      checksums.push(checksum);
    }
  }
  return checksums;
}

/**
 * The `checksum` option for the file `name`, in the strongest algorithm that is listed. An entry is found by its whole
 * name, or else by its last segment, or else by having no name. No entry is `NOT_FOUND`, and two that differ are an error.
 */
export function findChecksum(checksums: readonly Checksum[], name: string): string {
  const usable = checksums.filter(({ algorithm }) => /^(md5|sha1|sha256|sha512)$/.test(algorithm));
  const matches = [
    usable.filter((each) => each.name === name),
    usable.filter((each) => baseName(each.name) === baseName(name)),
    usable.filter((each) => each.name === ''),
  ].find((found) => found.length > 0);
  const [best, ...others] = matches?.sort((a, b) => b.digest.length - a.digest.length) ?? [];
  if (!best) throw new StorageError('NOT_FOUND', `the checksum file has no entry for "${name}"`);
  if (others.some(({ algorithm, digest }) => algorithm === best.algorithm && digest !== best.digest)) {
    throw new StorageError('INVALID_ARGUMENT', `the checksum file has different digests for "${name}"`);
  }
  return `${best.algorithm}:${best.digest}`;
}

function parseLine(line: string): Checksum | undefined {
  const isEscaped = line.startsWith('\\');
  const text = isEscaped ? line.slice(1) : line;
  const { tag, digest, name = '' } = (BSD_LINE.exec(text) ?? GNU_LINE.exec(text))?.groups ?? {};
  if (!digest) return undefined;
  const algorithm =
    tag?.toLowerCase().replace(/^sha2?-(?=\d)/, 'sha') ??
    Object.keys(DIGITS).find((each) => DIGITS[each] === digest.length);
  if (!algorithm || (Object.hasOwn(DIGITS, algorithm) && DIGITS[algorithm] !== digest.length)) return undefined;
  const plain = isEscaped ? name.replace(/\\([nr\\])/g, (_whole, letter: string) => ESCAPES[letter] ?? letter) : name;
  // The tools print "-" or "stdin" for what was piped in.
  const isNameless = /^(-|\s*)$/.test(plain) || (tag !== undefined && plain === 'stdin');
  return { name: isNameless ? '' : plain.replace(/^(\.\/)+/, ''), algorithm, digest: digest.toLowerCase() };
}
