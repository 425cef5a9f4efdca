import type { Body } from '../../../../src/core/object.js';
import { xxhash } from '../../../common/add-ons.js';
import { corrupt, unsupported } from '../errors.js';
import type { History } from '../history.js';
import { type Input, littleEndian } from '../input.js';
import { BLOCK_SIZE, LiteralsDecoder } from './literals.js';
import { SequencesDecoder } from './sequences.js';

const RAW = 0;
const RUN = 1;
const COMPRESSED = 2;

/** Decodes a frame (RFC 8878), from after its magic number. */
export async function* zstdFrame(input: Input, history: History): Body {
  const { window, contentSize, hasChecksum } = await readHeader(input);
  const hash = hasChecksum ? new (xxhash().Xxh64)() : undefined;
  const literals = new LiteralsDecoder();
  const sequences = new SequencesDecoder();
  let size = 0;
  history.reset(Math.min(window, contentSize ?? window), BLOCK_SIZE);
  for (let last = false; !last; ) {
    const header = await input.integer(3);
    const type = (header >> 1) & 3;
    const length = header >> 3;
    last = (header & 1) === 1;
    if (type > COMPRESSED || length > BLOCK_SIZE) throw corrupt("a block's header is not valid");
    const block = type === RUN ? Buffer.alloc(length, await input.integer(1)) : await input.take(length);
    history.begin(BLOCK_SIZE);
    if (type === RAW || type === RUN) {
      history.append(block, 0, length);
    } else {
      const { bytes, end } = literals.decode(block);
      sequences.execute(block.subarray(end), bytes, history);
    }
    const piece = history.finish();
    hash?.update(piece);
    size += piece.length;
    if (contentSize !== undefined && (last ? size !== contentSize : size > contentSize)) {
      throw corrupt('its size is not the one declared');
    }
    yield piece;
  }
  if (hash && (await input.integer(4)) !== Number(hash.digest() & 0xffffffffn)) throw corrupt('its checksum is wrong');
}

async function readHeader(input: Input) {
  const flags = await input.integer(1);
  if (flags & 0x08) throw corrupt('a header has unknown flags');
  const singleSegment = (flags & 0x20) !== 0;
  const scale = singleSegment ? 0 : await input.integer(1);
  const dictionary = littleEndian(await input.take((1 << (flags & 3)) >> 1));
  if (dictionary !== 0) throw unsupported(`a zstd dictionary (ID ${dictionary})`, 'zstd -D');
  const sizeWidth = flags >> 6 ? 1 << (flags >> 6) : Number(singleSegment);
  const declared = littleEndian(await input.take(sizeWidth)) + (sizeWidth === 2 ? 256 : 0);
  return {
    window: singleSegment ? declared : 2 ** (7 + (scale >> 3)) * (8 + (scale & 7)),
    contentSize: sizeWidth > 0 ? declared : undefined,
    hasChecksum: (flags & 0x04) !== 0,
  };
}
