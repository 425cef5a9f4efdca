import type { Body } from '../../../../src/core/object.js';
import { xxhash } from '../../../common/add-ons.js';
import { corrupt, unsupported } from '../errors.js';
import type { History } from '../history.js';
import { type Input, littleEndian } from '../input.js';
import { BLOCK_SIZE, LiteralsDecoder } from './literals.js';
import { decodeNatively, hasNativeZstd, NATIVE_WINDOW } from './native.js';
import { SequencesDecoder } from './sequences.js';

const RUN = 1;
const COMPRESSED = 2;
const MAGIC = Buffer.from('28b52ffd', 'hex');
const LONGEST_HEADER = 14;

type Header = Awaited<ReturnType<typeof readHeader>>;

/** Decodes a frame (RFC 8878), from after its magic number. */
export async function* zstdFrame(input: Input, history: History): Body {
  const [ahead, start] = [await input.peek(LONGEST_HEADER), input.position];
  const header = await readHeader(input);
  // Node's decoder takes longer to start than ours needs for one block.
  const isNative = hasNativeZstd && header.window <= NATIVE_WINDOW && (header.contentSize ?? Infinity) > BLOCK_SIZE;
  const head = Buffer.concat([MAGIC, ahead.subarray(0, input.position - start)]);
  yield* isNative ? decodeNatively(wholeFrame(head, header, input)) : decodeBlocks(header, input, history);
}

async function* wholeFrame(head: Buffer, { hasChecksum }: Header, input: Input): Body {
  yield head;
  for await (const { stored } of blocks(input)) yield stored;
  if (hasChecksum) yield await input.take(4);
}

async function* blocks(input: Input) {
  for (let last = false; !last; ) {
    const header = littleEndian((await input.peek(3)).subarray(0, 3));
    const type = (header >> 1) & 3;
    const length = header >> 3;
    last = (header & 1) === 1;
    if (type > COMPRESSED || length > BLOCK_SIZE) throw corrupt("a block's header is not valid");
    yield { type, length, last, stored: await input.take(3 + (type === RUN ? 1 : length)) };
  }
}

async function* decodeBlocks({ window, contentSize, hasChecksum }: Header, input: Input, history: History): Body {
  const hash = hasChecksum ? new (xxhash().Xxh64)() : undefined;
  const literals = new LiteralsDecoder();
  const sequences = new SequencesDecoder();
  let size = 0;
  history.reset(Math.min(window, contentSize ?? window), BLOCK_SIZE);
  for await (const { type, length, last, stored } of blocks(input)) {
    const block = type === RUN ? Buffer.alloc(length, stored[3]) : stored.subarray(3);
    history.begin(BLOCK_SIZE);
    if (type === COMPRESSED) {
      const { bytes, end } = literals.decode(block);
      sequences.execute(block.subarray(end), bytes, history);
    } else {
      history.append(block, 0, length);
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
