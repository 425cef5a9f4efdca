import { KIB } from '../../../../src/core/options.js';
import { corrupt } from '../errors.js';
import { BackwardBits, bitsAt, highBit } from './bits.js';
import { readFseTable } from './fse.js';

/** The most that a block holds, stored or decoded. */
export const BLOCK_SIZE = 128 * KIB;

const RAW = 0;
const RUN = 1;
const NEW_CODE = 2;
const MAX_CODE_LENGTH = 11;

/** For each value of the next `width` bits: the symbol that they start with, and above it the length of its code. */
interface HuffmanTable {
  width: number;
  entries: Uint16Array;
}

/** Decodes the first section of each compressed block of one frame. */
export class LiteralsDecoder {
  #table: HuffmanTable | undefined;

  /** The literals, and where in `block` their section ends. */
  decode(block: Buffer): { bytes: Uint8Array; end: number } {
    const type = bitsAt(block, 0, 2);
    const { size, start, end } = readHeader(block, type);
    if (size > BLOCK_SIZE || end > block.length) throw corrupt("a block's literals do not fit in it");
    let stored = block.subarray(start, end);
    if (type === RAW) return { bytes: stored, end };
    if (type === RUN) return { bytes: Buffer.alloc(size, stored), end };
    if (type === NEW_CODE) {
      const { weights, length } = readWeights(stored);
      this.#table = buildTable(weights);
      stored = stored.subarray(length);
    }
    if (!this.#table) throw corrupt('a block reuses a table that was never given');
    const bytes = Buffer.allocUnsafe(size);
    if (bitsAt(block, 2, 2) === 0) decodeStream(stored, this.#table, bytes);
    else decodeFourStreams(stored, this.#table, bytes);
    return { bytes, end };
  }
}

function readHeader(block: Buffer, type: number) {
  const format = bitsAt(block, 2, 2);
  if (type === RAW || type === RUN) {
    const start = format & 1 ? 2 + (format >> 1) : 1;
    const size = start === 1 ? bitsAt(block, 3, 5) : bitsAt(block, 4, start * 8 - 4);
    return { size, start, end: start + (type === RAW ? size : 1) };
  }
  const start = Math.max(3, format + 2);
  const width = start * 4 - 2;
  return { size: bitsAt(block, 4, width), start, end: start + bitsAt(block, 4 + width, width) };
}

function readWeights(stored: Buffer): { weights: number[]; length: number } {
  const header = stored[0] ?? 0;
  if (header >= 128) {
    const weights = Array.from({ length: header - 127 }, (_, i) => bitsAt(stored, 8 + 4 * (i ^ 1), 4));
    return { weights, length: 1 + Math.ceil(weights.length / 2) };
  }
  const { table, length } = readFseTable(stored.subarray(1, 1 + header), 6, MAX_CODE_LENGTH + 1);
  const bits = new BackwardBits(stored.subarray(1 + length, 1 + header));
  const weights: number[] = [];
  // Two states take turns until the bits run out.
  let [state, other] = [table.first(bits), table.first(bits)];
  while (bits.left >= 0 && weights.length < 255) {
    weights.push(table.symbol(state));
    [state, other] = [other, table.next(state, bits)];
  }
  return { weights: [...weights, table.symbol(state)], length: 1 + header };
}

/** The last symbol's weight is not stored: it is what fills the table. */
function buildTable(stored: readonly number[]): HuffmanTable {
  const used = stored.reduce((sum, weight) => sum + ((1 << weight) >> 1), 0);
  const width = highBit(used) + 1;
  const rest = (1 << width) - used;
  if (used === 0 || width > MAX_CODE_LENGTH || rest & (rest - 1) || stored.length > 255) {
    throw corrupt('a Huffman table is not valid');
  }
  const weights = [...stored, highBit(rest) + 1];
  const entries = new Uint16Array(1 << width);
  for (let weight = 1, at = 0; weight <= width; weight++) {
    for (let symbol = weights.indexOf(weight); symbol >= 0; symbol = weights.indexOf(weight, symbol + 1)) {
      entries.fill(((width + 1 - weight) << 8) | symbol, at, at + (1 << (weight - 1)));
      at += 1 << (weight - 1);
    }
  }
  return { width, entries };
}

function decodeFourStreams(stored: Buffer, table: HuffmanTable, output: Buffer): void {
  const quarter = (output.length + 3) >> 2;
  for (let stream = 0, start = 6; stream < 4; stream++) {
    const end = stream < 3 ? start + bitsAt(stored, 16 * stream, 16) : stored.length;
    decodeStream(stored.subarray(start, end), table, output.subarray(stream * quarter, (stream + 1) * quarter));
    start = end;
  }
}

function decodeStream(stored: Buffer, { width, entries }: HuffmanTable, output: Buffer): void {
  const bits = new BackwardBits(stored);
  for (let i = 0; i < output.length; i++) {
    const entry = entries[bits.peek(width)] ?? 0;
    output[i] = entry;
    bits.left -= entry >> 8;
  }
  bits.expectEnd();
}
