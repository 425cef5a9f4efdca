import type { Body } from '../../../../src/core/object.js';
import { corrupt, unsupported } from '../errors.js';
import { littleEndian } from '../input.js';
import { BRANCHES, type Branches } from './branches.js';

/** Undoes what was done to a block before it was compressed. It changes the pieces in place. */
export type Filter = (pieces: Body) => Body;

const DELTA = 3;

export function createFilter(id: number, settings: Buffer): Filter {
  const branches = BRANCHES[id];
  if (id !== DELTA && !branches) throw unsupported(`the xz filter ${id}`, 'xz');
  if (id === DELTA && settings.length === 1) return (pieces) => delta(pieces, settings.readUInt8() + 1);
  if (branches && [0, 4].includes(settings.length))
    return (pieces) => restore(pieces, branches, littleEndian(settings));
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

/** `address` is that of the first byte. */
async function* restore(pieces: Body, { width, start }: Branches, address: number): Body {
  const restoreAt = start();
  let rest = Buffer.alloc(0);
  for await (const piece of pieces) {
    const bytes = Buffer.concat([rest, piece]);
    let at = 0;
    while (at + width <= bytes.length) at += restoreAt(bytes, at, address + at);
    address += at;
    rest = bytes.subarray(at);
    yield bytes.subarray(0, at);
  }
  yield rest;
}
