import { crc32 as zlibCrc32 } from 'node:zlib';
import { MIB } from '../../src/core/options.js';
import { crcAddOn } from './add-ons.js';

/** The add-on is twice as fast as zlib, and takes as long to load as zlib needs for this much. */
let untilWorthLoading = 64 * MIB;

/** The CRC-32 of `data`, going on from `previous`. */
export function crc32(data: Uint8Array, previous = 0): number {
  // For some empty views, zlib starts again from zero.
  if (data.length === 0) return previous;
  untilWorthLoading -= data.length;
  const addOn = untilWorthLoading < 0 ? crcAddOn() : undefined;
  return (addOn?.crc32 ?? zlibCrc32)(data, previous);
}
