import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { LowBits } from './bits.js';
import { corrupt } from './errors.js';
import { History } from './history.js';
import { HuffmanCode } from './huffman.js';
import type { Input } from './input.js';
import { decodeMembers } from './members.js';

// Deflate (RFC 1951) with a window of 64 KiB, two more distance codes, and 16 extra bits for the last length code.

const REACH = 64 * KIB;
const PIECE = 64 * KIB;
const LONGEST_MATCH = 65_538;
/** More than the codes of a block take, or one literal or match. */
const MARGIN = KIB;
const END_OF_BLOCK = 256;
const LONG_MATCH = 285;
const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

interface Codes {
  literals: HuffmanCode;
  distances: HuffmanCode;
}

const repeated = (count: number, length: number): number[] => Array(count).fill(length);
const FIXED: Codes = {
  literals: new HuffmanCode([...repeated(144, 8), ...repeated(112, 9), ...repeated(24, 7), ...repeated(8, 8)]),
  distances: new HuffmanCode(repeated(32, 5)),
};

/** Decodes deflate64. */
export function decode(body: Body): Body {
  return decodeMembers(body, { member });
}

async function* member(input: Input): Body {
  const history = new History();
  const bits = new LowBits(input);
  history.reset(REACH, PIECE + LONGEST_MATCH);
  for (let last = false; !last; ) {
    await bits.load();
    last = bits.read(1) === 1;
    const type = bits.read(2);
    if (type === 3) throw corrupt("a block's header is not valid");
    yield* type === 0 ? stored(bits, input, history) : compressed(bits, type === 1 ? FIXED : readCodes(bits), history);
  }
  bits.close();
}

async function* stored(bits: LowBits, input: Input, history: History): Body {
  bits.close();
  const length = await input.integer(2);
  if ((length ^ (await input.integer(2))) !== 0xffff) throw corrupt("a block's header is not valid");
  history.begin(length);
  history.append(await input.take(length), 0, length);
  yield history.finish();
}

async function* compressed(bits: LowBits, { literals, distances }: Codes, history: History): Body {
  for (let symbol = 0; symbol !== END_OF_BLOCK; ) {
    await bits.load();
    history.begin(PIECE + LONGEST_MATCH);
    let size = 0;
    do {
      symbol = literals.read(bits);
      if (symbol === END_OF_BLOCK) break;
      if (symbol > LONG_MATCH) throw corrupt('a block has an unknown code');
      if (symbol < END_OF_BLOCK) {
        history.put(symbol);
        size++;
      } else {
        const length = 3 + (symbol === LONG_MATCH ? bits.read(16) : widen(bits, symbol - END_OF_BLOCK - 1, 2));
        history.repeat(1 + widen(bits, distances.read(bits), 1), length);
        size += length;
      }
    } while (size < PIECE && !bits.runsLow(MARGIN));
    yield history.finish();
  }
}

/** A code gives the top bit of a number and the `kept` bits after it. The other bits follow the code. */
function widen(bits: LowBits, code: number, kept: number): number {
  const extra = (code >> kept) - 1;
  return extra <= 0 ? code : ((code - (extra << kept)) << extra) + bits.read(extra);
}

function readCodes(bits: LowBits): Codes {
  const literalCount = 257 + bits.read(5);
  const count = literalCount + 1 + bits.read(5);
  const shortLengths = repeated(LENGTH_ORDER.length, 0);
  for (const symbol of LENGTH_ORDER.slice(0, 4 + bits.read(4))) shortLengths[symbol] = bits.read(3);
  const lengthCode = new HuffmanCode(shortLengths);
  const lengths: number[] = [];
  while (lengths.length < count) {
    const symbol = lengthCode.read(bits);
    if (symbol < 16) lengths.push(symbol);
    else if (symbol === 16) lengths.push(...repeated(3 + bits.read(2), lengths.at(-1) ?? 0));
    else lengths.push(...repeated(symbol === 17 ? 3 + bits.read(3) : 11 + bits.read(7), 0));
  }
  if (lengths.length > count) throw corrupt("a block's tables are not valid");
  return {
    literals: new HuffmanCode(lengths.slice(0, literalCount)),
    distances: new HuffmanCode(lengths.slice(literalCount)),
  };
}
