import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Caller } from '../../stream/caller.js';
import { PROBE_SIZE, Reader, type ReadRequest } from '../../stream/reader.js';

/** Opens a file `count` bytes before its end. That takes one request, unless they are many or the store cannot seek. */
export async function openFromEnd(caller: Caller, at: Location, count: number, request: ReadRequest): Promise<Reader> {
  const last = Math.min(count, PROBE_SIZE);
  const tail = await Reader.open(caller, at, { ...request, start: undefined, last, oneStream: true });
  const { size, version } = tail.entry;
  const start = Math.max(0, (size ?? 0) - count);
  if (size !== undefined && tail.span.start === start) return tail;
  tail.close();
  const url = String(at);
  if (size === undefined) {
    throw new StorageError('UNSUPPORTED', 'the store gives no size, so "start" cannot count from the end', { url });
  }
  const reader = await Reader.open(caller, at, { ...request, start, version });
  if (reader.entry.size === size) return reader;
  reader.close();
  throw new StorageError('SOURCE_CHANGED', 'it has changed since it was first seen', { url });
}
