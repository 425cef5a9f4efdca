// Objects are read as they are stored, whatever their Content-Encoding.
import { Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import { StorageError } from '../../src/core/errors.js';
import { discard } from '../common/reply.js';

type Headers = Record<string, string>;

/**
 * R2 and Cloud Storage unpack a gzip-encoded object unless the request accepts gzip. To accept it always would let a
 * server in front pack other objects, so it is accepted only once a reply shows that it was changed.
 */
export async function asStored<Reply extends { headers: Headers; content?: Readable }>(
  ask: (acceptsGzip: boolean) => Promise<Reply>,
): Promise<Reply> {
  const plain = await ask(false);
  if (plain.headers['content-encoding'] || !isChanged(plain.headers)) return plain;
  if (plain.content) discard(plain.content);
  const packed = await ask(true);
  if (!packed.headers['content-encoding'] || !isChanged(packed.headers)) return packed;
  if (packed.content) discard(packed.content);
  return ask(false);
}

function isChanged(headers: Headers): boolean {
  const stored = headers['x-goog-stored-content-encoding'];
  return stored ? (stored === 'gzip') !== (headers['content-encoding'] === 'gzip') : /^W\//.test(headers.etag ?? '');
}

/** Some stores keep `aws-chunked`, which told only how the upload was framed. */
export function storedEncoding({ 'content-encoding': encoding }: Headers): string | undefined {
  return encoding
    ?.split(',')
    .filter((name) => name.trim() !== 'aws-chunked')
    .join(',')
    .trim();
}

/** The body of a reply. The caller's own client may use `fetch`, which gives a web stream and always decodes it. */
export function storedBytes(body: unknown, headers: Headers): Readable {
  if (body instanceof Readable) return body;
  const content = body ? Readable.fromWeb(body as ReadableStream) : Readable.from([]);
  if (!/gzip|deflate|br|zstd/i.test(headers['content-encoding'] ?? '')) return content;
  content.destroy();
  throw new StorageError('UNSUPPORTED', 'the client in "s3.client" uses fetch, which would unpack this encoded object');
}
