import { StorageError } from '../core/errors.js';
import type { PartLimits } from '../core/manager.js';
import { MIB } from '../core/options.js';

/** For a stream of unknown length: with S3's 10,000 parts, this holds 78 GiB. */
const UNKNOWN_LENGTH_PART = 8 * MIB;

/** The size of every part but the last: the one `chosen`, or else the least that holds `expected` bytes. */
export function partSizeFor(limits: PartLimits, expected: number | undefined, chosen?: number): number {
  const { minSize, maxSize = Infinity, maxCount = Infinity, multipleOf = 1 } = limits;
  const roundUp = (size: number, step: number) => Math.ceil(size / step) * step;
  if (chosen !== undefined && (chosen < minSize || chosen > maxSize || chosen % multipleOf !== 0)) {
    const most = maxSize < Infinity ? `, at most ${maxSize}` : '';
    const step = multipleOf > 1 ? `, and a multiple of ${multipleOf}` : '';
    throw new StorageError(
      'INVALID_ARGUMENT',
      `option "partSize" must be at least ${minSize}${most}${step} for this store`,
    );
  }
  const unknown = maxCount < Infinity && minSize >= MIB ? Math.min(UNKNOWN_LENGTH_PART, maxSize) : 0;
  const needed = expected === undefined ? (chosen ?? unknown) : Math.ceil(expected / maxCount);
  const size = roundUp(Math.max(needed, chosen ?? minSize), multipleOf);
  if (size > maxSize)
    throw new StorageError('LIMIT_EXCEEDED', `the store holds at most ${maxSize * maxCount} bytes in one object`);
  return size;
}
