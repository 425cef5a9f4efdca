import type { Body } from '../../../src/core/object.js';
import { decodeGzip, encodeGzip } from '../../../src/modifiers/gzip-codec.js';

/** A compression format. */
export interface Codec {
  name: string;
  /** Of a compressed file, such as `.gz`. */
  extensions: readonly string[];
  /** Short forms for a compressed tar, such as `.tgz`. */
  tarExtensions: readonly string[];
  /** Whether a file that starts with `head`, its first 10 bytes or more, is in this format. */
  matches(head: Uint8Array): boolean;
  /**
   * Yields small pieces as they are asked for. It takes concatenated members and trailing zeros; a cut, a wrong
   * checksum or other trailing data is `CORRUPT`, which may come after the last piece. The errors of `body` pass through.
   */
  decode(body: Body): Body;
  /** Equal content gives equal bytes, whatever the time and platform. */
  encode?(body: Body): Body;
}

/** Tests the head, written in hex. */
function signature(pattern: RegExp): Codec['matches'] {
  return (head) => pattern.test(Buffer.from(head.subarray(0, 10)).toString('hex'));
}

/** Every format that can be read. */
export const CODECS: readonly Codec[] = [
  {
    name: 'gzip',
    extensions: ['.gz'],
    tarExtensions: ['.tgz'],
    matches: signature(/^1f8b08/),
    decode: decodeGzip,
    encode: (body) => encodeGzip(body),
  },
];
