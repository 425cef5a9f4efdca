import { isUtf8 } from 'node:buffer';
import { crc32 } from 'node:zlib';
import iconv from 'iconv-lite';
import { StorageError } from '../../../src/core/errors.js';
import { EXTRA, FLAG } from './records.js';

/** A stored name: by the UTF-8 flag, a Unicode path field that is up to date, or as `decodeUnmarked` has it. */
export function decodeName(
  name: Buffer,
  flags: number,
  fields: ReadonlyMap<number, Buffer>,
  encoding?: string,
): string {
  if (flags & FLAG.utf8 && isUtf8(name)) return name.toString();
  const unicode = fields.get(EXTRA.unicodePath);
  if (unicode && unicode.length > 5 && unicode[0] === 1 && unicode.readUInt32LE(1) === crc32(name)) {
    if (isUtf8(unicode.subarray(5))) return unicode.toString('utf8', 5);
  }
  return decodeUnmarked(name, encoding);
}

/** Text in the caller's encoding; without one, in UTF-8 if it is valid, and otherwise in CP437. */
export function decodeUnmarked(text: Buffer, encoding?: string): string {
  if (encoding === undefined && isUtf8(text)) return text.toString();
  const chosen = encoding ?? 'cp437';
  if (iconv.encodingExists(chosen)) return iconv.decode(text, chosen, { stripBOM: false });
  throw new StorageError('INVALID_ARGUMENT', 'option "zip.encoding" must name a character set, such as cp866 or gbk');
}
