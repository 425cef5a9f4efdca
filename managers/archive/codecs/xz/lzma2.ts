import type { Body } from '../../../../src/core/object.js';
import { MIB } from '../../../../src/core/options.js';
import { corrupt } from '../errors.js';
import type { History } from '../history.js';
import type { Input } from '../input.js';
import { Lzma } from './lzma.js';
import { RangeDecoder } from './range-decoder.js';

const MAX_CHUNK = 2 * MIB;

// A chunk's first byte. From COMPRESSED up, each kind resets what those below it do, and more.
const END = 0;
const STORED_FRESH = 1;
const STORED = 2;
const COMPRESSED = 0x80;
const NEW_STATE = 0xa0;
const NEW_SETTINGS = 0xc0;
const COMPRESSED_FRESH = 0xe0;

/** Decodes the chunks of one block. */
export async function* lzma2(input: Input, dictionarySize: number, history: History): Body {
  const readSize = async () => (await input.take(2)).readUInt16BE(0) + 1;
  let lzma: Lzma | undefined;
  let offset: number | undefined;
  for (let kind = await input.integer(1); kind !== END; kind = await input.integer(1)) {
    if (kind === STORED_FRESH || kind >= COMPRESSED_FRESH) {
      history.reset(dictionarySize, MAX_CHUNK);
      lzma = undefined;
      offset = 0;
    }
    if (offset === undefined || (kind > STORED && kind < COMPRESSED)) throw corrupt("a chunk's header is not valid");
    const size = (await readSize()) + (kind < COMPRESSED ? 0 : (kind & 0x1f) << 16);
    history.begin(size);
    if (kind < COMPRESSED) {
      history.append(await input.take(size), 0, size);
    } else {
      const storedSize = await readSize();
      if (kind >= NEW_SETTINGS) lzma = withSettings(await input.integer(1));
      else if (kind >= NEW_STATE) lzma &&= new Lzma(lzma.properties);
      if (!lzma) throw corrupt('a chunk lacks its settings');
      const coder = new RangeDecoder(await input.take(storedSize));
      const isWhole = lzma.decode(coder, size, offset, history) === size && coder.consumed === storedSize;
      if (!isWhole || !coder.isFinished) throw corrupt('a chunk has the wrong length');
    }
    offset += size;
    yield history.finish();
  }
}

/** LZMA2 allows four bits of context in all, which keeps a reset cheap. */
function withSettings(properties: number): Lzma {
  if ((properties % 9) + (Math.floor(properties / 9) % 5) > 4) throw corrupt('its settings are not valid');
  return new Lzma(properties);
}
