import { StorageError } from '../../src/core/errors.js';
import type { Entry, Range, ReadCall, Reply } from '../../src/core/manager.js';
import { bodyOf } from '../../src/stream/body.js';
import { sourceChanged } from './refusals.js';

/** Bytes from `start` up to but not including `end`, of a file of `size` bytes. */
export interface ContentRange {
  start: number;
  end: number;
  size: number;
}

export function rangeHeader(range: Range): string {
  if ('last' in range) return `bytes=-${range.last}`;
  return `bytes=${range.start}-${range.end === undefined ? '' : range.end - 1}`;
}

/** Where `range` starts in a file of `size` bytes. It may be past the end. */
export function rangeStart(range: Range | undefined, size: number): number {
  if (!range) return 0;
  return 'last' in range ? Math.max(0, size - range.last) : range.start;
}

/** Gives `undefined` for a header that is missing, malformed or impossible, or that leaves the size open. */
export function parseContentRange(header: string | undefined): ContentRange | undefined {
  const match = /^bytes[ =]\s*(\d+)-(\d+)\/(\d+)$/i.exec(header ?? '');
  if (!match) return undefined;
  const [start, end, size] = [Number(match[1]), Number(match[2]) + 1, Number(match[3])];
  return start < end && end <= size && Number.isSafeInteger(size) ? { start, end, size } : undefined;
}

/** The reply to a range that the store has refused, given the object as it is now. */
export function pastTheEnd(entry: Entry, { range, version }: Pick<ReadCall, 'range' | 'version'>): Reply {
  const { size = 0 } = entry;
  if (version !== undefined && version !== entry.version) throw sourceChanged();
  if (rangeStart(range, size) < size) throw new StorageError('UNAVAILABLE', 'the store refused a valid range');
  return { entry, body: bodyOf(), offset: rangeStart(range, size), ranged: true };
}
