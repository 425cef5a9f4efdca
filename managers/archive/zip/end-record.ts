import { StorageError } from '../../../src/core/errors.js';
import { corrupt } from '../format.js';
import { FULL_16, FULL_32, LENGTH, numbers, SIGNATURE, ZIP64_VERSION } from './records.js';

/** What the records at the end of a zip say. */
export interface Ending {
  count: number;
  /** Where the central directory is in the file. */
  start: number;
  end: number;
  /** What to add to stored offsets: the length of a stub that was put in front without adjusting them. */
  base: number;
  comment: Buffer;
}

/**
 * Finds the end record in the `tail` of a file of `size` bytes. A comment, or a zip stored in this one, may hold
 * another. So a record that ends exactly with the file comes first, and the outermost of those.
 */
export function findEnding(tail: Buffer, size: number): Ending {
  const signature = numbers([4, SIGNATURE.end]);
  let padded: Ending | undefined;
  let split = false;
  for (
    let at = tail.indexOf(signature);
    at >= 0 && at + LENGTH.end <= tail.length;
    at = tail.indexOf(signature, at + 1)
  ) {
    const after = at + LENGTH.end + tail.readUInt16LE(at + 20);
    const ending = after <= tail.length ? parseEnding(tail, at, size - tail.length) : undefined;
    if (ending === 'split') split ||= after === tail.length;
    else if (ending && after === tail.length) return ending;
    else if (ending && !holdsRecords(tail.subarray(after))) padded = ending;
  }
  if (split) throw new StorageError('UNSUPPORTED', 'a zip that is split into several files cannot be read');
  if (padded) return padded;
  throw corrupt('it is not a zip, or is cut short: there is no directory at its end');
}

/** Records after an end record show that it belongs to a zip inside a damaged one. */
function holdsRecords(data: Buffer): boolean {
  return [SIGNATURE.local, SIGNATURE.central].some((signature) => data.includes(numbers([4, signature])));
}

/** Reads the end record at `at` in `tail`, unless it points to no directory. */
export function parseEnding(tail: Buffer, at: number, tailStart: number): Ending | 'split' | undefined {
  const long = (position: number) => Number(tail.readBigUInt64LE(position));
  const locator = at - LENGTH.locator;
  const is64 = locator >= LENGTH.end64 && tail.readUInt32LE(locator) === SIGNATURE.locator;
  const at64 = is64 ? tail.lastIndexOf(numbers([4, SIGNATURE.end64]), locator - LENGTH.end64) : -1;
  const [disk, count, length, offset] =
    at64 >= 0
      ? [tail.readUInt32LE(at64 + 16), long(at64 + 32), long(at64 + 40), long(at64 + 48)]
      : [tail.readUInt16LE(at + 4), tail.readUInt16LE(at + 10), tail.readUInt32LE(at + 12), tail.readUInt32LE(at + 16)];
  if (disk !== 0) return 'split';
  const end = tailStart + (at64 >= 0 ? at64 : at);
  const start = end - length;
  if (start < offset || length < count * LENGTH.central) return undefined;
  if (length > 0 && start >= tailStart && tail.readUInt32LE(start - tailStart) !== SIGNATURE.central) return undefined;
  const comment = tail.subarray(at + LENGTH.end, at + LENGTH.end + tail.readUInt16LE(at + 20));
  return { count, start, end, base: start - offset, comment };
}

/** The records that follow a central directory of `length` bytes at `offset`. */
export function encodeEnding(count: number, offset: number, length: number, comment: Buffer): Buffer {
  const short = Math.min(count, FULL_16);
  const end = numbers(
    [4, SIGNATURE.end],
    [4, 0],
    [2, short],
    [2, short],
    [4, Math.min(length, FULL_32)],
    [4, Math.min(offset, FULL_32)],
    [2, comment.length],
  );
  if (count < FULL_16 && length < FULL_32 && offset < FULL_32) return Buffer.concat([end, comment]);
  const end64 = numbers(
    [4, SIGNATURE.end64],
    [8, LENGTH.end64 - 12],
    [2, ZIP64_VERSION],
    [2, ZIP64_VERSION],
    [8, 0],
    [8, count],
    [8, count],
    [8, length],
    [8, offset],
  );
  const locator = numbers([4, SIGNATURE.locator], [4, 0], [8, offset + length], [4, 1]);
  return Buffer.concat([end64, locator, end, comment]);
}
