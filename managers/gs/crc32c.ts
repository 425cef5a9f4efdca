import { StorageError } from '../../src/core/errors.js';
import type { Verifier } from '../../src/core/manager.js';
import { crcAddOn } from '../common/add-ons.js';

/** Castagnoli's polynomial. As in a CRC, the highest bit stands for x⁰. */
const POLYNOMIAL = 0x82f63b78;
const X_TO_THE_8 = 1 << 23;

let table: Int32Array | undefined;

/** The CRC32C of `data`, going on from `previous`. */
export function crc32c(data: Uint8Array, previous = 0): number {
  return (crcAddOn()?.crc32c ?? crc32cByTable)(data, previous);
}

function crc32cByTable(data: Uint8Array, previous: number): number {
  table ??= Int32Array.from({ length: 256 }, (_, byte) => multiply(byte, X_TO_THE_8));
  let crc = ~previous;
  for (let at = 0; at < data.length; at++) crc = (table[(crc ^ (data[at] as number)) & 0xff] as number) ^ (crc >>> 8);
  return ~crc >>> 0;
}

/** A CRC as the API writes it: big-endian, in base64. */
export function encodeCrc(crc: number): string {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(crc);
  return bytes.toString('base64');
}

/** The CRC of one piece followed by another, from their own CRCs. */
export function combineCrcs(first: number, second: number, secondSize: number): number {
  let shifted = first;
  let power = X_TO_THE_8;
  for (let rest = secondSize; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ second) >>> 0;
}

function multiply(a: number, b: number): number {
  let product = 0;
  let term = b;
  for (let bit = 31; bit >= 0; bit--) {
    if ((a >>> bit) & 1) product ^= term;
    term = (term >>> 1) ^ (term & 1 ? POLYNOMIAL : 0);
  }
  return product;
}

export function crcVerifier(stored: string): Verifier {
  let crc = 0;
  return {
    update(chunk) {
      crc = crc32c(chunk, crc);
    },
    verify() {
      if (encodeCrc(crc) === stored) return;
      throw new StorageError(
        'CHECKSUM_MISMATCH',
        `the bytes read have the CRC32C ${encodeCrc(crc)}, not the stored ${stored}`,
      );
    },
  };
}
