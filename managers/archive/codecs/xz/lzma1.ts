// LZMA without the chunks of LZMA2, in its three wrappings.
import type { Body } from '../../../../src/core/object.js';
import { KIB } from '../../../../src/core/options.js';
import { crc32 } from '../../../common/crc32.js';
import { corrupt } from '../errors.js';
import { History } from '../history.js';
import { type Input, littleEndian } from '../input.js';
import { decodeMembers, takeSignature } from '../members.js';
import { LONGEST_MATCH, Lzma } from './lzma.js';
import { RangeDecoder } from './range-decoder.js';

const PIECE = 32 * KIB;
/** More than a piece can take, if every bit of it is as unlikely as can be. */
const LOOKAHEAD = 12 * PIECE;
const SMALLEST_DICTIONARY = 4 * KIB;
const LZIP_SIGNATURE = Buffer.from('LZIP\x01');
const LZIP_PROPERTIES = 0x5d;

/** Decodes a `.lzma` file. */
export function decodeLzma(body: Body): Body {
  const history = new History();
  async function* member(input: Input): Body {
    const header = await input.take(13);
    const size = header.readBigInt64LE(5) === -1n ? Infinity : littleEndian(header.subarray(5));
    yield* stream(input, history, header.readUInt8(0), header.readUInt32LE(1), size);
  }
  return decodeMembers(body, { member });
}

/** Decodes the data of a zip's entry of `size` bytes. */
export function decodeZipLzma(body: Body, size: number): Body {
  async function* member(input: Input): Body {
    const header = await input.take(9);
    if (header.readUInt16LE(2) !== 5) throw corrupt('its settings are not valid');
    yield* stream(input, new History(), header.readUInt8(4), header.readUInt32LE(5), size);
  }
  return decodeMembers(body, { member });
}

/** Decodes lzip. */
export function decodeLzip(body: Body): Body {
  const history = new History();
  async function* member(input: Input): Body {
    const start = input.position;
    await takeSignature(input, LZIP_SIGNATURE, 'lzip');
    const scale = await input.integer(1);
    const dictionarySize = 2 ** ((scale & 31) - 4) * (16 - (scale >> 5));
    let [crc, size] = [0, 0];
    for await (const piece of stream(input, history, LZIP_PROPERTIES, dictionarySize, Infinity)) {
      crc = crc32(piece, crc);
      size += piece.length;
      yield piece;
    }
    const next = async (width: number) => littleEndian(await input.take(width));
    const isRight = (await next(4)) === crc && (await next(8)) === size && (await next(8)) === input.position - start;
    if (!isRight) throw corrupt('its checksum is wrong');
  }
  return decodeMembers(body, { member });
}

/** A stream of unknown `size` ends in a mark. Any other may. */
async function* stream(input: Input, history: History, properties: number, dictionarySize: number, size: number): Body {
  const lzma = new Lzma(properties);
  const coder = new RangeDecoder(await input.take(5));
  history.reset(Math.min(Math.max(dictionarySize, SMALLEST_DICTIONARY), size), PIECE + LONGEST_MATCH);
  let offset = 0;
  while (!lzma.hasEnded && !(offset === size && coder.isFinished)) {
    coder.load(await input.peek(LOOKAHEAD));
    history.begin(Math.min(PIECE + LONGEST_MATCH, size - offset));
    offset += lzma.decode(coder, Math.min(PIECE, size - offset) || 1, offset, history);
    input.drop(coder.consumed);
    if (offset > size) break;
    yield history.finish();
  }
  if (!coder.isFinished || (size !== Infinity && offset !== size)) throw corrupt('its size is not the one declared');
}
