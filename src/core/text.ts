import { StorageError } from './errors.js';

/** Decodes a text file as people save it: UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`. */
export function decodeText(data: Uint8Array, url?: string): string {
  const encoding = detectEncoding(data);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(data).replace(/\r\n?/g, '\n');
  } catch {
    const lossy = new TextDecoder(encoding).decode(data);
    const line = lossy.slice(0, lossy.indexOf('\ufffd')).split(/\r\n?|\n/).length;
    throw new StorageError(
      'INVALID_ARGUMENT',
      `line ${line} is not valid ${encoding.toUpperCase()}; save the file as UTF-8`,
      { url },
    );
  }
}

function detectEncoding([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
