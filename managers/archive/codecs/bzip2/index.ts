import type { Body } from '../../../../src/core/object.js';
import { Bits } from '../bits.js';
import { corrupt, unsupported } from '../errors.js';
import type { Input } from '../input.js';
import { decodeMembers, NOTHING, takeSignature } from '../members.js';
import { Block, GROUP_BYTES } from './block.js';
import { readTables } from './tables.js';

const SIGNATURE = Buffer.from('BZh');
const BLOCK_MARK = 0x314159265359;
const END_MARK = 0x177245385090;
const BYTES_A_LEVEL = 100_000;

/** Decodes bzip2. */
export function decode(body: Body): Body {
  const cells = new Int32Array(9 * BYTES_A_LEVEL);
  return decodeMembers(body, { member: (input) => stream(input, cells) });
}

async function* stream(input: Input, cells: Int32Array): Body {
  await takeSignature(input, SIGNATURE, 'bzip2');
  const level = (await input.integer(1)) - 0x30;
  if (level < 1 || level > 9) throw corrupt('its block size is not valid');
  const bits = new Bits(input);
  for (let combined = 0; ; ) {
    await bits.load();
    const mark = bits.read(24) * 2 ** 24 + bits.read(24);
    const crc = (bits.read(16) << 16) | bits.read(16);
    if (mark === END_MARK) {
      if (crc !== combined) throw corrupt('its checksum is wrong');
      return bits.close();
    }
    if (mark !== BLOCK_MARK) throw corrupt("a block's header is not valid");
    yield* decodeBlock(bits, cells.subarray(0, level * BYTES_A_LEVEL), crc);
    combined = ((combined << 1) | (combined >>> 31)) ^ crc;
  }
}

async function* decodeBlock(bits: Bits, cells: Int32Array, crc: number): Body {
  if (bits.read(1)) throw unsupported('a randomised block, from bzip2 before 0.9.5,', 'bzip2');
  const origin = bits.read(24);
  const { alphabet, groups } = readTables(bits);
  const block = new Block(cells, alphabet);
  for (let group = 0, last = false; !last; group++) {
    if (bits.runsLow(GROUP_BYTES)) {
      await bits.load();
      yield NOTHING;
    }
    const code = groups[group];
    if (!code) throw corrupt('a block has no end');
    last = block.readGroup(bits, code);
  }
  block.link(origin);
  while (!block.isEmpty) yield block.nextPiece();
  if (block.crc !== crc) throw corrupt("a block's checksum is wrong");
}
