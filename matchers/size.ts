import { StorageError } from '../src/core/errors.js';
import type { Matcher } from '../src/core/object.js';
import { checkOptions, either, integer, type SchemaOf, string } from '../src/core/schema.js';
import { parseSize } from '../src/core/units.js';

/** Bounds, both included: bytes, or text such as `10M` or `1.5GiB`. `K` and `KiB` are 1,024 bytes; `KB` is 1,000. */
export interface SizedOptions {
  min?: number | string;
  max?: number | string;
}

const size = either(integer(0), string);
const schema: SchemaOf<SizedOptions> = { min: size, max: size };

/** Picks files by their stored size. Directories, links and files of unknown size never match. */
export function sized(options: SizedOptions = {}): Matcher {
  checkOptions(options, schema);
  const min = bytesOf(options.min ?? 0);
  const max = bytesOf(options.max ?? Infinity);
  if (min > max) throw new StorageError('INVALID_ARGUMENT', `no size is at least ${min} and at most ${max} bytes`);
  return ({ type, size }) => type === 'file' && size !== undefined && size >= min && size <= max;
}

function bytesOf(size: number | string): number {
  const bytes = typeof size === 'number' ? size : parseSize(size.trim());
  if (bytes !== undefined) return bytes;
  throw new StorageError('INVALID_ARGUMENT', `${JSON.stringify(size)} is not a size; write one as 500, 10M or 1.5GiB`);
}
