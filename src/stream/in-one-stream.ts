import { createHash, type Hash } from 'node:crypto';
import { StorageError } from '../core/errors.js';
import type { Range } from '../core/manager.js';
import type { Body } from '../core/object.js';
import type { Caller } from './caller.js';
import type { Span } from './range-scheduler.js';
import { endedEarly, type Flow, Response, type Subject } from './response.js';

/**
 * Gives a span over one connection at a time. `span.end` is Infinity if the size is unknown.
 *
 * A `pinned` read resumes where it broke. Any other starts again, and goes on only if the bytes that it has
 * already given come again the same.
 */
export async function* readInOneStream(
  caller: Caller,
  subject: Subject,
  span: Span,
  pinned: boolean,
  first?: Flow,
): Body {
  const retry = caller.retry(subject.at);
  const given = pinned ? undefined : createHash('sha1');
  let position = span.start;
  let response = first;
  while (response || position < span.end) {
    const from = position;
    try {
      response ??= await Response.request(
        caller,
        subject,
        rangeFor(pinned ? position : span.start, span.end, subject),
        retry,
      );
      let chunk =
        given && response.position < position
          ? await skipRepeated(response, position, span.end, given.copy())
          : undefined;
      for (chunk ??= await response.next(span.end); chunk; chunk = await response.next(span.end)) {
        position += chunk.length;
        given?.update(chunk);
        retry.progressed();
        yield chunk;
      }
      // With no size to count against, the end is that of a whole body, or a range with nothing in it.
      const { ranged, entry } = response.reply;
      const end = Math.min(span.end, entry.size ?? Infinity);
      const isShorterThanGiven = from > span.start && (response.isBehind || end < from);
      if (isShorterThanGiven) throw endedEarly(from);
      if (position >= end) return;
      if (entry.size === undefined && subject.size === undefined && (!ranged || position === from)) return;
      // A server that caps its ranges may have ended the first reply before the wanted start.
      const isStuck = position === from && response !== first;
      if (isStuck || !ranged || !pinned) throw endedEarly(position);
    } catch (error) {
      await retry.after(error, position);
    } finally {
      response?.close();
      response = undefined;
    }
  }
}

/** A whole file is asked for without a range, which no server can get wrong. */
function rangeFor(start: number, end: number, { size = Infinity }: Subject): Range | undefined {
  if (start === 0 && end >= size) return undefined;
  return end === Infinity ? { start } : { start, end };
}

/** Reads up to `position`, checks that against what was `given`, and returns what the last chunk held beyond it. */
async function skipRepeated(
  response: Flow,
  position: number,
  end: number,
  given: Hash,
): Promise<Uint8Array | undefined> {
  const repeated = createHash('sha1');
  let rest: Uint8Array | undefined;
  while (response.position < position) {
    const wanted = position - response.position;
    const chunk = await response.next(end);
    if (!chunk) throw endedEarly(response.position);
    repeated.update(chunk.subarray(0, wanted));
    if (chunk.length > wanted) rest = chunk.subarray(wanted);
  }
  if (!repeated.digest().equals(given.digest()))
    throw new StorageError('SOURCE_CHANGED', 'it changed while it was being read');
  return rest;
}
