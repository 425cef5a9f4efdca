import type { Body } from '../../../../src/core/object.js';
import { corrupt, unsupported } from '../errors.js';

/** Undoes what was done to a block before it was compressed. It changes the pieces in place. */
export type Filter = (pieces: Body) => Body;

const DELTA = 3;
const X86 = 4;
const NAMES = ['delta', 'x86', 'PowerPC', 'IA-64', 'ARM', 'ARM-Thumb', 'SPARC', 'ARM64', 'RISC-V'];

export function createFilter(id: number, settings: Buffer): Filter {
  if (id !== DELTA && id !== X86) throw unsupported(`the xz filter ${NAMES[id - DELTA] ?? id}`, 'xz');
  if (id === DELTA && settings.length === 1) return (pieces) => delta(pieces, settings.readUInt8() + 1);
  if (id === X86 && settings.length === 0) return (pieces) => x86(pieces, 0);
  if (id === X86 && settings.length === 4) return (pieces) => x86(pieces, settings.readUInt32LE());
  throw corrupt("a filter's settings are not valid");
}

/** Each byte is stored as its difference from the one `distance` before it. */
async function* delta(pieces: Body, distance: number): Body {
  const recent = new Uint8Array(distance);
  let slot = 0;
  for await (const piece of pieces) {
    for (let i = 0; i < piece.length; i++) {
      piece[i] = recent[slot] = (piece[i] ?? 0) + (recent[slot] ?? 0);
      if (++slot === distance) slot = 0;
    }
    yield piece;
  }
}

/** An opcode and its 32-bit operand. */
const JUMP = 5;
/** An opcode this few bytes back has the top byte of its operand inside the operand at hand. */
const OVERLAP = 3;

const isNear = (topByte: number | undefined) => topByte === 0 || topByte === 0xff;

/** The operands of near calls and jumps (E8, E9) are stored as absolute addresses, counted from `start`. */
async function* x86(pieces: Body, start: number): Body {
  let rest = Buffer.alloc(0);
  let base = start;
  // Where the last two opcodes were that were left alone.
  let last = Number.NEGATIVE_INFINITY;
  let beforeLast = last;
  for await (const piece of pieces) {
    const bytes = Buffer.concat([rest, piece]);
    let i = 0;
    for (; i + JUMP <= bytes.length; i++) {
      if (((bytes[i] ?? 0) & 0xfe) !== 0xe8) continue;
      const position = base + i;
      const gap = position - last;
      const isAmbiguous = gap <= OVERLAP && (position - beforeLast <= OVERLAP || isNear(bytes[i + 4 - gap]));
      if (isAmbiguous || !isNear(bytes[i + 4])) {
        beforeLast = last;
        last = position;
        continue;
      }
      bytes.writeInt32LE(relative(bytes.readInt32LE(i + 1), position + JUMP, gap), i + 1);
      i += JUMP - 1;
    }
    base += i;
    rest = bytes.subarray(i);
    yield bytes.subarray(0, i);
  }
  yield rest;
}

function relative(address: number, next: number, gap: number): number {
  let offset = (address - next) | 0;
  // The encoder inverts the low bytes where they would make the earlier opcode look like a near jump.
  const lowBits = 32 - 8 * gap;
  if (gap <= OVERLAP && isNear((offset >>> (lowBits - 8)) & 0xff)) offset = (offset ^ ((1 << lowBits) - 1)) - next;
  // Only 25 bits count, and the highest is the sign.
  return (offset << 7) >> 7;
}
