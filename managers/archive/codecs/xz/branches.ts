// xz's branch filters store the targets of calls as absolute addresses, which repeat more often than relative ones.

/** Restores the instruction at `at`, whose address is `address`, and gives the distance to the next one to look at. */
type Restore = (bytes: Buffer, at: number, address: number) => number;

/** A filter for one processor. `width` is the most bytes that it looks at. */
export interface Branches {
  width: number;
  start(): Restore;
}

/** By the filter's id. */
export const BRANCHES: Record<number, Branches | undefined> = {
  4: { width: 5, start: x86 },
  5: inWords('BE', powerPc),
  6: { width: 16, start: () => itanium },
  7: inWords('LE', arm),
  8: { width: 4, start: () => thumb },
  9: inWords('BE', sparc),
  10: inWords('LE', arm64),
  11: { width: 8, start: () => riscV },
};

function inWords(order: 'LE' | 'BE', restore: (word: number, address: number) => number): Branches {
  const restoreAt: Restore = (bytes, at, address) => {
    if (order === 'LE') bytes.writeInt32LE(restore(bytes.readInt32LE(at), address), at);
    else bytes.writeInt32BE(restore(bytes.readInt32BE(at), address), at);
    return 4;
  };
  return { width: 4, start: () => restoreAt };
}

/** `word`, with the bits of `mask` taken from `value`. */
const withBits = (word: number, mask: number, value: number) => (word & ~mask) | (value & mask);

function powerPc(word: number, address: number): number {
  return (word & 0xfc000003) === 0x48000001 ? withBits(word, 0x03fffffc, word - address) : word;
}

function arm(word: number, address: number): number {
  return word >>> 24 === 0xeb ? withBits(word, 0xffffff, word - ((address + 8) >>> 2)) : word;
}

function sparc(word: number, address: number): number {
  const isNearCall = word >>> 22 === 0x100 || word >>> 22 === 0x1ff;
  return isNearCall ? withBits(word, 0x3fffffff, ((word - (address >>> 2)) << 9) >> 9) : word;
}

/** BL, and ADRP to a page within 512 MiB. */
function arm64(word: number, address: number): number {
  if (word >>> 26 === 0x25) return withBits(word, 0x03ffffff, word - (address >>> 2));
  const page = ((word >>> 29) & 3) | ((word >>> 3) & 0x1ffffc);
  if (((word >>> 24) & 0x9f) !== 0x90 || (page + 0x20000) & 0x1c0000) return word;
  const offset = ((page - (address >>> 12)) << 14) >> 14;
  return withBits(withBits(word, 0x60000000, offset << 29), 0xffffe0, offset << 3);
}

function thumb(bytes: Buffer, at: number, address: number): number {
  const high = bytes.readUInt16LE(at);
  const low = bytes.readUInt16LE(at + 2);
  if (high >> 11 !== 0x1e || low >> 11 !== 0x1f) return 2;
  const offset = withBits(high << 11, 0x7ff, low) - ((address + 4) >>> 1);
  bytes.writeUInt16LE(withBits(high, 0x7ff, offset >> 11), at);
  bytes.writeUInt16LE(withBits(low, 0x7ff, offset), at + 2);
  return 4;
}

/** For the templates from 16 on, in pairs: which of a bundle's three slots hold branches. */
const BRANCH_SLOTS = [4, 6, 0, 7, 4, 0, 4, 0];

function itanium(bytes: Buffer, at: number, address: number): number {
  const slots = BRANCH_SLOTS[((bytes.readUInt8(at) & 31) >> 1) - 8] ?? 0;
  for (let slot = 0; slot < 3; slot++) {
    if (!(slots & (1 << slot))) continue;
    // A slot has 41 bits. These 32 are its last, from the call's type to the opcode.
    const firstBit = 14 + 41 * slot;
    const [place, scale] = [at + (firstBit >> 3), 2 ** (firstBit & 7)];
    const length = scale === 1 ? 4 : 5;
    const stored = bytes.readUIntLE(place, length);
    const word = (stored / scale) >>> 0;
    if (word >>> 28 !== 5 || word & 7) continue;
    const offset = withBits(word >>> 7, 0xfffff, word >>> 4) - (address >>> 4);
    const restored = withBits(withBits(word, 0xfffff0, offset << 4), 1 << 27, offset << 7) >>> 0;
    bytes.writeUIntLE(stored + (restored - word) * scale, place, length);
  }
  return 16;
}

const JAL = 0xef;
const AUIPC = 0x17;
/** An AUIPC into the stack pointer is rare, so it marks a pair of instructions that was rewritten. */
const MARKED = AUIPC | (2 << 7);

function riscV(bytes: Buffer, at: number, address: number): number {
  const first = bytes.readInt32LE(at);
  if ((first & 0xdff) === JAL) {
    const offset = ((bytes.readInt32BE(at) & 0xffff) << 1) + ((first & 0xf000) << 5) - address;
    const scattered = (offset & 0xff000) | ((offset & 0x800) << 9) | ((offset & 0x7fe) << 20) | ((offset >> 20) << 31);
    bytes.writeInt32LE(withBits(scattered, 0xfff, first), at);
    return 4;
  }
  if ((first & 0x7f) !== AUIPC) return 2;
  const second = bytes.readInt32LE(at + 4);
  if (first & 0xe80) {
    // It looks like a pair, so it stands for bytes that looked like a mark.
    if (((first << 8) ^ (second - 3)) & 0xf8003) return 6;
    bytes.writeInt32LE(MARKED | (second << 12), at);
    bytes.writeInt32LE(withBits(first, 0xfff, second >>> 20), at + 4);
    return 8;
  }
  const register = first >>> 27;
  if ((first & 0x3fff) !== (MARKED | 0x3000) || !(register & 0x1d)) return 4;
  const offset = bytes.readInt32BE(at + 4) - address;
  bytes.writeInt32LE(withBits(offset + 0x800, 0xfff, AUIPC | (register << 7)), at);
  bytes.writeInt32LE((first >>> 12) | (offset << 20), at + 4);
  return 8;
}

/** An opcode and its 32-bit operand. */
const JUMP = 5;
/** An opcode this few bytes back has the top byte of its operand inside the operand at hand. */
const OVERLAP = 3;

const isNear = (topByte: number | undefined) => topByte === 0 || topByte === 0xff;

/** Near calls and jumps: E8 and E9. */
function x86(): Restore {
  // Where the last two opcodes were that were left alone.
  let last = Number.NEGATIVE_INFINITY;
  let beforeLast = last;
  return (bytes, at, address) => {
    if (((bytes[at] ?? 0) & 0xfe) !== 0xe8) return 1;
    const gap = address - last;
    const isAmbiguous = gap <= OVERLAP && (address - beforeLast <= OVERLAP || isNear(bytes[at + 4 - gap]));
    if (isAmbiguous || !isNear(bytes[at + 4])) {
      beforeLast = last;
      last = address;
      return 1;
    }
    bytes.writeInt32LE(relative(bytes.readInt32LE(at + 1), address + JUMP, gap), at + 1);
    return JUMP;
  };
}

function relative(address: number, next: number, gap: number): number {
  let offset = (address - next) | 0;
  // The encoder inverts the low bytes where they would make the earlier opcode look like a near jump.
  const lowBits = 32 - 8 * gap;
  if (gap <= OVERLAP && isNear((offset >>> (lowBits - 8)) & 0xff)) offset = (offset ^ ((1 << lowBits) - 1)) - next;
  // Only 25 bits count, and the highest is the sign.
  return (offset << 7) >> 7;
}
