import { hasCode, StorageError } from './errors.js';
import type { CallOptions } from './options.js';
import { parseUrl, type Url } from './parse-url.js';
import type { Service } from './service.js';

/** Reads a file of rules or settings, under the `textFile` limit that is in force at its URL. */
export async function readText(fs: Service, url: Url, options: CallOptions = {}): Promise<string> {
  const { limits } = await fs.capabilities(url, options);
  const name = String(parseUrl(url));
  try {
    return decodeText(await fs.download(url, { ...options, limits: { ...limits, download: limits.textFile } }), name);
  } catch (error) {
    if (!hasCode(error, 'LIMIT_EXCEEDED') || error.option !== 'limits.download') throw error;
    throw new StorageError('LIMIT_EXCEEDED', `it is larger than the ${limits.textFile} bytes of limits.textFile`, {
      url: name,
    });
  }
}

/** Decodes a text file as people save it: UTF-8 or UTF-16, with or without a byte-order mark. Lines end in `\n`. */
export function decodeText(data: Uint8Array, url?: string): string {
  const encoding = detectEncoding(data);
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(data);
    // Among lines that end in \n, a lone \r is content, as in the `Icon\r` of a Mac's ignore file.
    return text.includes('\n') ? text.replaceAll('\r\n', '\n') : text.replaceAll('\r', '\n');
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
