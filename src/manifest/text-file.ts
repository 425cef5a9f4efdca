import { hasCode, StorageError } from '../core/errors.js';
import { type CallOptions, DEFAULT_LIMITS } from '../core/options.js';
import type { Url } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { decodeText } from '../core/text.js';

/** A file to read, or one that has been read already. Its `name` is for messages. */
export type TextSource = Url | { name: string; content: string | Uint8Array };

export interface TextFile {
  name: string;
  /** With `\n` between lines, and no byte-order mark. */
  text: string;
}

export function isUrl(source: TextSource): source is Url {
  return typeof source === 'string' || source instanceof URL;
}

export async function readTextFile(fs: Service, source: TextSource, call: CallOptions): Promise<TextFile> {
  if (!isUrl(source)) return { name: source.name, text: toText(source.content, source.name) };
  const name = String(source);
  const download = call.limits?.textFile ?? DEFAULT_LIMITS.textFile;
  try {
    const content = await fs.download(source, { ...call, onProgress: undefined, limits: { ...call.limits, download } });
    return { name, text: decodeText(content, name) };
  } catch (error) {
    if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
    const reason = `it is over ${download} bytes, or over another limit; check that it is the right file`;
    throw new StorageError('LIMIT_EXCEEDED', `${reason}, or raise limits.textFile`, { url: name, cause: error });
  }
}

export function toText(content: string | Uint8Array, name?: string): string {
  return decodeText(typeof content === 'string' ? Buffer.from(content) : content, name);
}
