import { createHash } from 'node:crypto';
import { crc32 } from '../../../common/crc32.js';
import { unsupported } from '../errors.js';

/** A running checksum, whose digest is in the byte order of the file. */
export interface Check {
  update(bytes: Uint8Array): unknown;
  digest(): Buffer;
}

export function createCheck(id: number): Check {
  if (id === 0) return { update() {}, digest: () => words() };
  if (id === 1) return new Crc32();
  if (id === 4) return new Crc64();
  if (id === 10) return createHash('sha256');
  throw unsupported(`xz check type ${id}`, 'xz');
}

export class Crc32 implements Check {
  #value = 0;

  update(bytes: Uint8Array): this {
    // zlib starts again if it is given no memory, as an empty array may have none.
    this.#value = crc32(bytes, this.#value);
    return this;
  }

  digest(): Buffer {
    return words(this.#value);
  }
}

const CRC64_TABLE = Array.from({ length: 256 }, (_, byte) => {
  let value = BigInt(byte);
  for (let i = 0; i < 8; i++) value = (value >> 1n) ^ (value & 1n ? 0xc96c5795d7870f42n : 0n);
  return value;
});
const LOW = Int32Array.from(CRC64_TABLE, (value) => Number(value & 0xffffffffn));
const HIGH = Int32Array.from(CRC64_TABLE, (value) => Number(value >> 32n));

class Crc64 implements Check {
  #low = -1;
  #high = -1;

  update(bytes: Uint8Array): void {
    let low = this.#low;
    let high = this.#high;
    for (let i = 0; i < bytes.length; i++) {
      const index = (low ^ (bytes[i] ?? 0)) & 0xff;
      low = ((low >>> 8) | (high << 24)) ^ (LOW[index] ?? 0);
      high = (high >>> 8) ^ (HIGH[index] ?? 0);
    }
    this.#low = low;
    this.#high = high;
  }

  digest(): Buffer {
    return words(~this.#low, ~this.#high);
  }
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [i, value] of values.entries()) bytes.writeInt32LE(value | 0, 4 * i);
  return bytes;
}
