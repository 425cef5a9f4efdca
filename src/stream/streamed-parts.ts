// Parts that are held in memory bound the number of connections. Those of a local file can be read again as they are sent.
import { createHash } from 'node:crypto';
import { StorageError } from '../core/errors.js';
import type { Entry, StreamedPart, Upload } from '../core/manager.js';
import type { Body } from '../core/object.js';
import type { Multipart } from './multipart.js';

export interface StreamPlan {
  size: number;
  partSize: number;
  /** The same bytes as the body has there, or `SOURCE_CHANGED`. */
  reread(offset: number, size: number): Body;
  onSent(bytes: number): void;
}

/** Reads `body` only for the digest of each part, by which the store shows that it was sent those same bytes. */
export async function streamParts(
  parts: Multipart,
  stream: NonNullable<Upload['streamPart']>,
  body: Body,
  { size, partSize, reread, onSent }: StreamPlan,
): Promise<Entry> {
  let number = 0;
  for await (const md5 of digestsOf(body, size, partSize)) {
    const offset = number++ * partSize;
    const length = Math.min(partSize, size - offset);
    const last = offset + length === size;
    const part: StreamedPart = { number, offset, last, size: length, md5, read: () => reread(offset, length) };
    await parts.vacancy();
    parts.send(length, (call) => stream(part, call), { offset, carries: { size: length, onSent } });
  }
  return { ...(await parts.commit()), size };
}

/** The last digest comes only once the body has ended, and so has passed its checks. */
async function* digestsOf(body: Body, size: number, partSize: number): AsyncIterable<Buffer> {
  let hash = createHash('md5');
  let total = 0;
  for await (const chunk of body) {
    for (let rest = chunk; rest.length > 0; ) {
      const piece = rest.subarray(0, partSize - (total % partSize));
      hash.update(piece);
      total += piece.length;
      rest = rest.subarray(piece.length);
      if (total % partSize !== 0 || total >= size) continue;
      yield hash.digest();
      hash = createHash('md5');
    }
  }
  if (total !== size) throw new StorageError('SOURCE_CHANGED', `the file gave ${total} bytes in place of ${size}`);
  yield hash.digest();
}
