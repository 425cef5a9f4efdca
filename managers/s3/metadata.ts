import { isUtf8 } from 'node:buffer';
import { StorageError } from '../../src/core/errors.js';
import { isHeaderName } from '../common/connections.js';

const ENCODED_WORD = /=\?utf-8\?([bq])\?([^?]*)\?=(?:\s+(?==\?))?/gi;

/** Metadata travels in headers: names in lower case, and RFC 2047 words for values that are not plain ASCII. */
export function encodeMetadata(metadata: Record<string, string> = {}): Record<string, string> {
  const encoded = new Map<string, string>();
  for (const [name, value] of Object.entries(metadata)) {
    if (!isHeaderName(name) || encoded.has(name.toLowerCase())) {
      const rule = 'names are ASCII with no spaces or separators, and must differ in more than case';
      throw new StorageError('UNSUPPORTED', `S3 cannot keep the metadata name ${JSON.stringify(name)}: ${rule}`);
    }
    const plain = !/[^ -~]|^ | $|=\?/.test(value);
    encoded.set(name.toLowerCase(), plain ? value : `=?UTF-8?B?${Buffer.from(value).toString('base64')}?=`);
  }
  return Object.fromEntries(encoded);
}

export function decodeMetadata(metadata: Record<string, string> = {}): Record<string, string> | undefined {
  const entries = Object.entries(metadata).map(([name, value]) => [name, decodeValue(value)]);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** A header holds one byte in each character, and some tools put raw UTF-8 there. */
function decodeValue(header: string): string {
  const decoded = header.replace(ENCODED_WORD, (_word, encoding: string, text: string) =>
    encoding.toLowerCase() === 'b'
      ? Buffer.from(text, 'base64').toString('latin1')
      : text.replaceAll('_', ' ').replace(/=([0-9a-f]{2})/gi, (_, hex) => Buffer.from(hex, 'hex').toString('latin1')),
  );
  const bytes = Buffer.from(decoded, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : header;
}
