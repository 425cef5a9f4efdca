// Any text as the value of a header, in the encoded words of RFC 2047.
import { isUtf8 } from 'node:buffer';

const ENCODED_WORD = /=\?utf-8\?([bq])\?([^?]*)\?=(?:\s+(?==\?))?/gi;

/** Plain ASCII stays as it is. */
export function encodeText(text: string): string {
  return /[^ -~]|^ | $|=\?/.test(text) ? `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=` : text;
}

/** A header holds one byte in each character, and some tools put raw UTF-8 there. */
export function decodeText(header: string): string {
  const decoded = header.replace(ENCODED_WORD, (_word, encoding: string, text: string) =>
    encoding.toLowerCase() === 'b'
      ? Buffer.from(text, 'base64').toString('latin1')
      : text.replaceAll('_', ' ').replace(/=([0-9a-f]{2})/gi, (_, hex) => Buffer.from(hex, 'hex').toString('latin1')),
  );
  const bytes = Buffer.from(decoded, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : header;
}
