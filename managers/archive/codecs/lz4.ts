import type { Body } from '../../../src/core/object.js';
import { KIB, MIB } from '../../../src/core/options.js';
import { xxhash } from '../../common/add-ons.js';
import { corrupt, unsupported } from './errors.js';
import type { History } from './history.js';
import { type Input, littleEndian } from './input.js';

const REACH = 64 * KIB;
const LEGACY_BLOCK = 8 * MIB;
const LEGACY_BLOCK_STORED = LEGACY_BLOCK + Math.floor(LEGACY_BLOCK / 255) + 16;

/** Decodes a frame, from after its magic number. */
export async function* lz4Frame(input: Input, history: History): Body {
  const { blockSize, blockChecksums, contentChecksum, contentSize } = await readHeader(input);
  const { Xxh32, xxh32 } = xxhash();
  const hash = contentChecksum ? new Xxh32() : undefined;
  let size = 0;
  history.reset(REACH, blockSize);
  for (let header = await input.integer(4); header !== 0; header = await input.integer(4)) {
    const length = header & 0x7fffffff;
    if (length > blockSize) throw corrupt('a block is longer than it may be');
    const block = await input.take(length);
    if (blockChecksums && (await input.integer(4)) !== xxh32(block)) throw corrupt("a block's checksum is wrong");
    history.begin(blockSize);
    if (header === length) decodeBlock(block, history);
    else history.append(block, 0, length);
    const piece = history.finish();
    hash?.update(piece);
    size += piece.length;
    yield piece;
  }
  if (hash && (await input.integer(4)) !== hash.digest()) throw corrupt('its checksum is wrong');
  if (contentSize !== undefined && contentSize !== size) throw corrupt('its size is not the one declared');
}

/** Decodes what `lz4 -l` writes. It has no checksum and no end mark: it ends before what cannot be a block's length. */
export async function* legacyLz4Frame(input: Input, history: History): Body {
  for (;;) {
    const ahead = await input.peek(4);
    const length = ahead.length < 4 ? 0 : ahead.readUInt32LE(0);
    if (length === 0 || length > LEGACY_BLOCK_STORED) return;
    input.drop(4);
    history.reset(REACH, LEGACY_BLOCK);
    history.begin(LEGACY_BLOCK);
    decodeBlock(await input.take(length), history);
    yield history.finish();
  }
}

async function readHeader(input: Input) {
  const [flags = 0, sizeByte = 0] = await input.peek(2);
  const hasSize = (flags & 0x08) !== 0;
  const hasDictionary = (flags & 0x01) !== 0;
  const header = await input.take(2 + (hasSize ? 8 : 0) + (hasDictionary ? 4 : 0));
  if ((await input.integer(1)) !== ((xxhash().xxh32(header) >>> 8) & 0xff))
    throw corrupt("a header's checksum is wrong");
  if ((flags & 0xc2) !== 0x40 || (sizeByte & 0xcf) !== 0x40) throw corrupt('a header has unknown flags');
  if (hasDictionary) throw unsupported('an lz4 dictionary', 'lz4 -D');
  return {
    blockSize: 1 << (8 + 2 * (sizeByte >> 4)),
    blockChecksums: (flags & 0x10) !== 0,
    contentChecksum: (flags & 0x04) !== 0,
    contentSize: hasSize ? littleEndian(header.subarray(2, 10)) : undefined,
  };
}

function decodeBlock(block: Uint8Array, history: History): void {
  let at = 0;
  const next = (): number => {
    if (at >= block.length) throw corrupt('a block ends inside a sequence');
    return block[at++] ?? 0;
  };
  const extend = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; ) {
      const byte = next();
      length += byte;
      more = byte === 255;
    }
    return length;
  };
  for (;;) {
    const token = next();
    const literals = extend(token >> 4);
    history.append(block, at, literals);
    at += literals;
    if (at === block.length) return;
    const distance = next() | (next() << 8);
    history.repeat(distance, extend(token & 15) + 4);
  }
}
