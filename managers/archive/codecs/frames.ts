import type { Body } from '../../../src/core/object.js';
import { History } from './history.js';
import type { Input } from './input.js';
import { legacyLz4Frame, lz4Frame } from './lz4.js';
import { decodeMembers, NOTHING, notAMember } from './members.js';
import { zstdFrame } from './zstd/frame.js';

const FRAMES = new Map([
  [0xfd2fb528, zstdFrame],
  [0x184d2204, lz4Frame],
  [0x184c2102, legacyLz4Frame],
]);

/** Decodes zstd and lz4. They share their skippable frames, so a file's head need not tell which of them it is. */
export function decode(body: Body): Body {
  const history = new History();
  async function* member(input: Input): Body {
    const head = await input.peek(4);
    const magic = head.length < 4 ? 0 : head.readUInt32LE(0);
    const frame = magic >>> 4 === 0x184d2a5 ? skippableFrame : FRAMES.get(magic);
    if (!frame) throw notAMember(input, 'zstd or lz4');
    input.drop(4);
    yield* frame(input, history);
  }
  return decodeMembers(body, { member });
}

async function* skippableFrame(input: Input): Body {
  for (let left = await input.integer(4); left > 0; ) {
    left -= (await input.take(Math.min(left, 65_536))).length;
    yield NOTHING;
  }
}
