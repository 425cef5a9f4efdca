import type { CallOptions } from '../core/options.js';
import type { Url } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { decodeText, readText } from '../core/text.js';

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
  if (isUrl(source)) return { name: String(source), text: await readText(fs, source, call) };
  return { name: source.name, text: toText(source.content, source.name) };
}

export function toText(content: string | Uint8Array, name?: string): string {
  return decodeText(typeof content === 'string' ? Buffer.from(content) : content, name);
}
