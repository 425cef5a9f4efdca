import type { Body } from '../../src/core/object.js';
import { followedBy } from '../../src/core/sequences.js';
import { asBuffer, bodyOf } from '../../src/stream/body.js';

export const EMPTY: Buffer = Buffer.alloc(0);

export function asBody(content: Uint8Array | Body): Body {
  return content instanceof Uint8Array ? bodyOf(content) : content;
}

/** Reads until more than `size` bytes have come. If the body has not ended by then, `whole` gives all of it. */
export async function peek(body: Body, size: number): Promise<{ head: Buffer; whole?: Body }> {
  const iterator = body[Symbol.asyncIterator]();
  const chunks = [];
  for (let length = 0; length <= size; ) {
    const { done, value } = await iterator.next();
    if (done) return { head: Buffer.concat(chunks) };
    chunks.push(value);
    length += value.length;
  }
  const head = Buffer.concat(chunks);
  return { head, whole: followedBy<Uint8Array>([head], iterator) };
}

/** Regroups bytes into blocks of one size, so that what follows neither pays for nor depends on how they arrived. */
export async function* inBlocks(body: Body, size: number): Body {
  let block = EMPTY;
  let filled = 0;
  for await (const chunk of body) {
    for (let done = 0; done < chunk.length; ) {
      if (filled === 0) block = Buffer.allocUnsafe(size);
      const part = chunk.subarray(done, done + size - filled);
      block.set(part, filled);
      done += part.length;
      filled = (filled + part.length) % size;
      if (filled === 0) yield block;
    }
  }
  if (filled > 0) yield block.subarray(0, filled);
}

/** Yields all but the last `size` bytes, and returns those. */
export async function* withoutLast(body: Body, size: number): AsyncGenerator<Uint8Array, Buffer> {
  let held = EMPTY;
  for await (const chunk of body) {
    if (chunk.length < size) {
      held = Buffer.concat([held, chunk]);
    } else {
      if (held.length > 0) yield held;
      held = asBuffer(chunk);
    }
    if (held.length <= size) continue;
    yield held.subarray(0, held.length - size);
    held = held.subarray(held.length - size);
  }
  return held;
}
