import { KIB } from '../../../src/core/options.js';
import { Cursor } from '../cursor.js';
import type { ZipMember } from './member.js';
import type { ZipSource } from './source.js';

/** Reading through this many unwanted bytes is cheaper than another request. */
const GAP = 256 * KIB;
const FIRST_WINDOW = 64 * KIB;
const GROWTH = 16;
/** The longest that a local header and a data descriptor can be. */
const MOST_FRAMING = 30 + 2 * 0xffff + 24;

/** Where a member's own bytes end at the latest. */
export function endOf(member: ZipMember): number {
  return Math.min(member.end, member.offset + member.compressedSize + MOST_FRAMING);
}

/**
 * Reads some of a list of members, in order, with neighbours sharing a request. It is not known ahead which are
 * wanted, so requests start small and grow for as long as the wanted ones lie close together.
 */
export class Sweep {
  readonly #source: ZipSource;
  readonly #members: readonly ZipMember[];
  #cursor?: Cursor;
  #end = 0;
  #window = FIRST_WINDOW;
  #previous?: ZipMember;

  constructor(source: ZipSource, members: readonly ZipMember[]) {
    this.#source = source;
    this.#members = members;
  }

  /** A cursor that covers `member`, which is at `index` in the list. */
  reach(member: ZipMember, index: number): Cursor {
    const near = this.#previous !== undefined && member.offset - endOf(this.#previous) <= GAP;
    this.#previous = member;
    const open = this.#cursor;
    if (open?.canReach(member.offset) && endOf(member) <= this.#end && member.offset - open.reached <= GAP) return open;

    this.close();
    this.#window = near ? this.#window * GROWTH : FIRST_WINDOW;
    this.#end = endOf(member);
    for (let ahead = index + 1; ; ahead++) {
      const next = this.#members[ahead];
      if (!next || next.offset - this.#end > GAP || endOf(next) - member.offset > this.#window) break;
      this.#end = endOf(next);
    }
    this.#cursor = new Cursor(this.#source.read(member.offset, this.#end, this.#members.length > 1), member.offset);
    return this.#cursor;
  }

  close(): void {
    this.#cursor?.close();
  }
}
