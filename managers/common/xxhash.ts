// XXH32 and XXH64 with a seed of 0, for where the add-on's binary is missing.

interface Hash<Digest> {
  update(data: Uint8Array): unknown;
  digest(): Digest;
}

export interface Xxhash {
  Xxh32: new () => Hash<number>;
  Xxh64: new () => Hash<bigint>;
  xxh32(data: Uint8Array): number;
}

/** Both hashes take their input in stripes of four lanes, and what is left over at the end. */
abstract class Striped {
  protected length = 0;
  protected rest = Buffer.alloc(0);
  protected abstract readonly stripe: number;

  update(data: Uint8Array): this {
    const all = this.rest.length === 0 ? data : Buffer.concat([this.rest, data]);
    const whole = all.length - (all.length % this.stripe);
    this.absorb(new DataView(all.buffer, all.byteOffset, whole));
    this.rest = Buffer.from(all.subarray(whole));
    this.length += data.length;
    return this;
  }

  protected abstract absorb(stripes: DataView): void;
}

const [P1, P2, P3, P4, P5] = [0x9e3779b1, 0x85ebca77, 0xc2b2ae3d, 0x27d4eb2f, 0x165667b1];
const { imul } = Math;
const rotate32 = (value: number, bits: number) => (value << bits) | (value >>> (32 - bits));

export class Xxh32 extends Striped {
  protected readonly stripe = 16;
  readonly #lanes = Int32Array.of(P1 + P2, P2, 0, -P1);

  protected absorb(stripes: DataView): void {
    for (const [lane, start] of this.#lanes.entries()) {
      let sum = start;
      for (let at = 4 * lane, end = stripes.byteLength; at < end; at += 16)
        sum = imul(rotate32(sum + imul(stripes.getInt32(at, true), P2), 13), P1);
      this.#lanes[lane] = sum;
    }
  }

  digest(): number {
    const { length, rest } = this;
    const [a = 0, b = 0, c = 0, d = 0] = this.#lanes;
    let hash = length + (length < 16 ? P5 : rotate32(a, 1) + rotate32(b, 7) + rotate32(c, 12) + rotate32(d, 18));
    let at = 0;
    for (; at + 4 <= rest.length; at += 4) hash = imul(rotate32(hash + imul(rest.readInt32LE(at), P3), 17), P4);
    for (const byte of rest.subarray(at)) hash = imul(rotate32(hash + imul(byte, P5), 11), P1);
    hash = imul(hash ^ (hash >>> 15), P2);
    hash = imul(hash ^ (hash >>> 13), P3);
    return (hash ^ (hash >>> 16)) >>> 0;
  }
}

export function xxh32(data: Uint8Array): number {
  return new Xxh32().update(data).digest();
}

const Q1 = 0x9e3779b185ebca87n;
const Q2 = 0xc2b2ae3d27d4eb4fn;
const Q3 = 0x165667b19e3779f9n;
const Q4 = 0x85ebca77c2b2ae63n;
const Q5 = 0x27d4eb2f165667c5n;
const wrap = (value: bigint) => BigInt.asUintN(64, value);
const rotate64 = (value: bigint, bits: bigint) => wrap(value << bits) | (value >> (64n - bits));
const round = (sum: bigint, input: bigint) => wrap(rotate64(wrap(sum + input * Q2), 31n) * Q1);

export class Xxh64 extends Striped {
  protected readonly stripe = 32;
  readonly #lanes = BigUint64Array.of(Q1 + Q2, Q2, 0n, -Q1);

  protected absorb(stripes: DataView): void {
    for (const [lane, start] of this.#lanes.entries()) {
      let sum = start;
      for (let at = 8 * lane, end = stripes.byteLength; at < end; at += 32)
        sum = round(sum, stripes.getBigUint64(at, true));
      this.#lanes[lane] = sum;
    }
  }

  digest(): bigint {
    const { length, rest } = this;
    let hash = wrap(BigInt(length) + (length < 32 ? Q5 : this.#merged()));
    let at = 0;
    for (; at + 8 <= rest.length; at += 8)
      hash = wrap(rotate64(hash ^ round(0n, rest.readBigUInt64LE(at)), 27n) * Q1 + Q4);
    for (; at + 4 <= rest.length; at += 4)
      hash = wrap(rotate64(hash ^ wrap(BigInt(rest.readUInt32LE(at)) * Q1), 23n) * Q2 + Q3);
    for (const byte of rest.subarray(at)) hash = wrap(rotate64(hash ^ wrap(BigInt(byte) * Q5), 11n) * Q1);
    hash = wrap((hash ^ (hash >> 33n)) * Q2);
    hash = wrap((hash ^ (hash >> 29n)) * Q3);
    return hash ^ (hash >> 32n);
  }

  #merged(): bigint {
    const [a = 0n, b = 0n, c = 0n, d = 0n] = this.#lanes;
    const sum = wrap(rotate64(a, 1n) + rotate64(b, 7n) + rotate64(c, 12n) + rotate64(d, 18n));
    return [a, b, c, d].reduce((hash, lane) => wrap((hash ^ round(0n, lane)) * Q1 + Q4), sum);
  }
}
