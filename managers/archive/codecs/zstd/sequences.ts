import { corrupt } from '../errors.js';
import type { History } from '../history.js';
import { BackwardBits, bitsAt } from './bits.js';
import { FseTable, readFseTable } from './fse.js';

/** One of a sequence's three numbers. It is stored as a code, which gives a base and a count of further bits. */
class Field {
  readonly #widths: Uint8Array;
  readonly #bases: Uint32Array;

  constructor(
    readonly maxAccuracy: number,
    readonly predefined: FseTable,
    least: number,
    widths: readonly number[],
  ) {
    this.#widths = Uint8Array.from(widths);
    this.#bases = Uint32Array.from(widths, (_, code) =>
      widths.slice(0, code).reduce((base, width) => base + 2 ** width, least),
    );
  }

  get codes(): number {
    return this.#widths.length;
  }

  read(code: number, bits: BackwardBits): number {
    const base = this.#bases[code] ?? 0;
    const width = this.#widths[code] ?? 0;
    if (width === 0) return base;
    return base + (width <= 25 ? bits.read(width) : bits.read(width - 16) * 0x10000 + bits.read(16));
  }
}

const times = (count: number, value: number): number[] => Array(count).fill(value);
const range = (from: number, to: number): number[] => Array.from({ length: to - from + 1 }, (_, i) => from + i);

const LITERAL_LENGTH = new Field(
  9,
  new FseTable(6, [4, 3, ...times(11, 2), 1, 1, 1, ...times(9, 2), 3, 2, ...times(5, 1), ...times(4, -1)]),
  0,
  [...times(16, 0), 1, 1, 1, 1, 2, 2, 3, 3, 4, ...range(6, 16)],
);
const OFFSET = new Field(
  8,
  new FseTable(5, [...times(6, 1), 2, 2, 2, ...times(15, 1), ...times(5, -1)]),
  1,
  range(0, 31),
);
const MATCH_LENGTH = new Field(9, new FseTable(6, [1, 4, 3, ...times(6, 2), ...times(37, 1), ...times(7, -1)]), 3, [
  ...times(32, 0),
  1,
  1,
  1,
  1,
  2,
  2,
  3,
  3,
  4,
  4,
  5,
  ...range(7, 16),
]);

const PREDEFINED = 0;
const ONE_CODE = 1;
const DESCRIBED = 2;

/** Carries out the second section of each compressed block of one frame. */
export class SequencesDecoder {
  readonly #tables = new Map<Field, FseTable>();
  // The three latest distances.
  #first = 1;
  #second = 4;
  #third = 8;

  /** Appends the block's content to `history`: runs of `literals`, with repeats between them. */
  execute(section: Buffer, literals: Uint8Array, history: History): void {
    const { count, length } = readCount(section);
    if (count === 0 && section.length !== length) throw corrupt('a block has the wrong length');
    const used = count > 0 ? this.#run(section.subarray(length), count, literals, history) : 0;
    history.append(literals, used, literals.length - used);
  }

  /** Returns how many literals were used. */
  #run(section: Buffer, count: number, literals: Uint8Array, history: History): number {
    const { literalLengths, offsets, matchLengths, bits } = this.#readTables(section);
    let literalState = literalLengths.first(bits);
    let offsetState = offsets.first(bits);
    let matchState = matchLengths.first(bits);
    let used = 0;
    for (let left = count; left > 0; left--) {
      const offset = OFFSET.read(offsets.symbol(offsetState), bits);
      const matchLength = MATCH_LENGTH.read(matchLengths.symbol(matchState), bits);
      const literalLength = LITERAL_LENGTH.read(literalLengths.symbol(literalState), bits);
      history.append(literals, used, literalLength);
      history.repeat(this.#distance(offset, literalLength), matchLength);
      used += literalLength;
      if (left === 1) break;
      literalState = literalLengths.next(literalState, bits);
      matchState = matchLengths.next(matchState, bits);
      offsetState = offsets.next(offsetState, bits);
    }
    bits.expectEnd();
    return used;
  }

  /** Offsets 1 to 3 pick among the latest distances, shifted by one where no literals came between. */
  #distance(offset: number, literalLength: number): number {
    const pick = literalLength === 0 ? offset : offset - 1;
    if (pick === 0) return this.#first;
    let distance = offset - 3;
    if (offset <= 3) distance = pick === 1 ? this.#second : pick === 2 ? this.#third : this.#first - 1;
    if (pick > 1) this.#third = this.#second;
    this.#second = this.#first;
    this.#first = distance;
    return distance;
  }

  #readTables(section: Buffer) {
    if (bitsAt(section, 0, 2) !== 0) throw corrupt('a block has unknown flags');
    let at = 1;
    const read = (field: Field, mode: number): FseTable => {
      let table = mode === PREDEFINED ? field.predefined : this.#tables.get(field);
      if (mode === ONE_CODE) {
        const code = section[at++] ?? field.codes;
        table = code < field.codes ? new FseTable(0, [...times(code, 0), 1]) : undefined;
      } else if (mode === DESCRIBED) {
        const described = readFseTable(section.subarray(at), field.maxAccuracy, field.codes);
        table = described.table;
        at += described.length;
      }
      if (!table) throw corrupt('an entropy table is missing');
      this.#tables.set(field, table);
      return table;
    };
    return {
      literalLengths: read(LITERAL_LENGTH, bitsAt(section, 6, 2)),
      offsets: read(OFFSET, bitsAt(section, 4, 2)),
      matchLengths: read(MATCH_LENGTH, bitsAt(section, 2, 2)),
      bits: new BackwardBits(section.subarray(at)),
    };
  }
}

function readCount(section: Buffer): { count: number; length: number } {
  const [first = 0, second = 0] = section;
  if (first < 128) return { count: first, length: 1 };
  if (first < 255) return { count: ((first - 128) << 8) + second, length: 2 };
  return { count: bitsAt(section, 8, 16) + 0x7f00, length: 3 };
}
