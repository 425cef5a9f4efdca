import type { Bits } from '../bits.js';
import { corrupt } from '../errors.js';
import { HuffmanCode, MAX_LENGTH } from '../huffman.js';

/** Reads which byte values a block uses, and the code of each group of its symbols. */
export function readTables(bits: Bits): { alphabet: Uint8Array; groups: HuffmanCode[] } {
  const readSet = () => Array.from({ length: 16 }, (_, i) => i).filter(() => bits.read(1));
  const alphabet = Uint8Array.from(readSet().flatMap((row) => readSet().map((column) => row * 16 + column)));
  const codeCount = bits.read(3);
  if (alphabet.length === 0 || codeCount < 2 || codeCount > 6) throw invalid();
  const recent = Uint8Array.of(0, 1, 2, 3, 4, 5);
  const choices = Array.from({ length: bits.read(15) }, () => {
    let age = 0;
    while (bits.read(1)) if (++age === codeCount) throw invalid();
    return moveToFront(recent, age);
  });
  const codes = Array.from({ length: codeCount }, () => readCode(bits, alphabet.length + 2));
  return { alphabet, groups: choices.flatMap((choice) => codes[choice] ?? []) };
}

/** Each length is given as steps up or down from the one before. */
function readCode(bits: Bits, symbols: number): HuffmanCode {
  let length = bits.read(5);
  const lengths = Array.from({ length: symbols }, () => {
    while (bits.read(1)) length += bits.read(1) ? -1 : 1;
    if (length < 1 || length > MAX_LENGTH) throw invalid();
    return length;
  });
  return new HuffmanCode(lengths);
}

/** Returns the item that it moved. */
export function moveToFront(list: Uint8Array, index: number): number {
  const item = list[index] ?? 0;
  if (index > 32) list.copyWithin(1, 0, index);
  else for (let i = index; i > 0; i--) list[i] = list[i - 1] ?? 0;
  list[0] = item;
  return item;
}

function invalid(): Error {
  return corrupt("a block's tables are not valid");
}
