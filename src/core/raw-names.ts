import { isUtf8 } from 'node:buffer';

// A name on a disk is any bytes. Each byte that is no part of a UTF-8 character is held as a lone surrogate, U+DC80 to
// U+DCFF. No valid name has one, so every name has a text of its own.
const RAW_BYTE = /([\udc80-\udcff])/u;
const RAW_BASE = 0xdc00;
const CHARACTER_LENGTHS = [1, 2, 3, 4];

/** Whether the text stands for bytes that are not UTF-8. */
export function hasRawBytes(text: string): boolean {
  return RAW_BYTE.test(text);
}

export function decodeName(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length; ) {
    const length = CHARACTER_LENGTHS.find((each) => isUtf8(bytes.subarray(at, at + each)));
    text += length ? bytes.toString('utf8', at, at + length) : String.fromCharCode(RAW_BASE + bytes.readUInt8(at));
    at += length ?? 1;
  }
  return text;
}

export function encodeName(text: string): Buffer {
  const pieces = text.split(RAW_BYTE);
  return Buffer.concat(
    pieces.map((piece, at) => (at % 2 ? Buffer.of(piece.charCodeAt(0) - RAW_BASE) : Buffer.from(piece))),
  );
}
