import { crc32 as zlibCrc32 } from 'node:zlib';
import { MIB } from '../../src/core/options.js';

let compute: (data: Uint8Array, previous: number) => number = zlibCrc32;
/** The add-on is twice as fast as zlib, and takes as long to load as zlib needs for this much. */
let untilWorthLoading = 64 * MIB;

/** The CRC-32 of `data`, going on from `previous`. */
export function crc32(data: Uint8Array, previous = 0): number {
  // For some empty views, zlib starts again from zero.
  if (data.length === 0) return previous;
  untilWorthLoading -= data.length;
  if (untilWorthLoading < 0) loadAddOn().catch(() => {});
  return compute(data, previous);
}

async function loadAddOn(): Promise<void> {
  untilWorthLoading = Infinity;
  compute = (await import('@node-rs/crc32')).crc32;
}
