import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { LowBits } from './bits.js';
import { corrupt } from './errors.js';
import type { Input } from './input.js';
import { decodeMembers, takeSignature } from './members.js';

const SIGNATURE = Buffer.of(0x1f, 0x9d);
const NARROWEST = 9;
const WIDEST = 16;
const CLEAR = 256;
const PIECE = 256 * KIB;

/** Decodes what `compress` writes. It has no checksum and no end mark. */
export function decode(body: Body): Body {
  return decodeMembers(body, { member });
}

async function* member(input: Input): Body {
  await takeSignature(input, SIGNATURE, 'compress');
  const flags = await input.integer(1);
  const [widest, mayClear] = [flags & 0x1f, flags >> 7];
  if (widest < NARROWEST || widest > WIDEST) throw corrupt('its settings are not valid');
  const bits = new LowBits(input);
  const phrases = new Phrases(1 << widest, CLEAR + mayClear);
  const output = Buffer.allocUnsafe(PIECE + (1 << WIDEST));
  let width = NARROWEST;
  // Codes come in groups of eight, and a new width starts a new group.
  let count = 0;
  for (await bits.load(); bits.bitsLoaded >= width; await bits.load()) {
    let size = 0;
    do {
      const code = bits.read(width);
      const clears = mayClear && code === CLEAR;
      count++;
      if (clears) phrases.clear();
      else size = phrases.write(code, output, size);
      if (!clears && (phrases.count < 1 << width || width === widest)) continue;
      bits.skip(Math.min((-count & 7) * width, bits.bitsLoaded));
      [width, count] = [clears ? NARROWEST : width + 1, 0];
    } while (size < PIECE && bits.bitsLoaded >= width && !bits.runsLow(2 * WIDEST));
    yield Buffer.from(output.subarray(0, size));
  }
  bits.skip(bits.bitsLoaded);
  bits.close();
}

/** Each phrase is an earlier one and one more byte. */
class Phrases {
  count: number;
  readonly #prefixes: Uint16Array;
  readonly #lastBytes: Uint8Array;
  readonly #firstBytes: Uint8Array;
  readonly #lengths: Uint32Array;
  #previous = -1;

  constructor(
    capacity: number,
    private readonly firstFree: number,
  ) {
    this.count = firstFree;
    this.#prefixes = new Uint16Array(capacity);
    this.#lastBytes = new Uint8Array(capacity).map((_, code) => code);
    this.#firstBytes = this.#lastBytes.slice();
    this.#lengths = new Uint32Array(capacity).fill(1);
  }

  clear(): void {
    this.count = this.firstFree;
    this.#previous = -1;
  }

  /** Puts the phrase of `code` at `start`, and returns where it ends. */
  write(code: number, output: Buffer, start: number): number {
    const previous = this.#previous;
    if (previous >= 0 && this.count < this.#prefixes.length) {
      const added = this.count++;
      this.#prefixes[added] = previous;
      this.#lengths[added] = (this.#lengths[previous] ?? 0) + 1;
      this.#firstBytes[added] = this.#firstBytes[previous] ?? 0;
      this.#lastBytes[added] = this.#firstBytes[code] ?? 0;
    }
    if (code >= this.count) throw corrupt('it has an unknown code');
    this.#previous = code;
    const end = start + (this.#lengths[code] ?? 0);
    for (let at = end - 1, each = code; at >= start; at--, each = this.#prefixes[each] ?? 0) {
      output[at] = this.#lastBytes[each] ?? 0;
    }
    return end;
  }
}
