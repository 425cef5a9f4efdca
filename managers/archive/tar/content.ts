import type { Body } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { Collected } from '../../../src/stream/body.js';
import type { Cursor } from '../cursor.js';
import { corrupt } from '../format.js';
import { asSize, BLOCK } from './header.js';

/** Where a file's data is in the decoded tar. */
export interface Extent {
  start: number;
  end: number;
  /** Of the file, with its holes. */
  size: number;
  /** For a sparse file: the offset and length of each stored piece, in turn, or `inline` if they precede the data. */
  pieces?: readonly number[] | 'inline';
}

/** Of a sparse file's map, in numbers. */
export const LONGEST_MAP = 2 * MIB;

export function contentOf(extent: Extent, cursor: Cursor): Body {
  if (extent.pieces) return withHoles(extent, extent.pieces, cursor);
  const data = cursor.atHand(extent.start, extent.end);
  return data ? new Collected(data) : cursor.stream(extent.start, extent.end);
}

async function* withHoles(extent: Extent, known: NonNullable<Extent['pieces']>, cursor: Cursor): Body {
  let { pieces, start } = known === 'inline' ? await readMap(extent, cursor) : { pieces: known, start: extent.start };
  let written = 0;
  for (let index = 0; index < pieces.length; index += 2) {
    const [offset = 0, length = 0] = pieces.slice(index, index + 2);
    if (offset < written || offset + length > extent.size || start + length > extent.end) throw damagedMap();
    yield* zeros(offset - written);
    yield* cursor.stream(start, start + length);
    start += length;
    written = offset + length;
  }
  if (start !== extent.end) throw damagedMap();
  yield* zeros(extent.size - written);
}

/** Decimal lines in whole blocks: the count of pieces, then an offset and a length for each. */
async function readMap({ start, end }: Extent, cursor: Cursor): Promise<{ pieces: number[]; start: number }> {
  const numbers: number[] = [];
  const wanted = () => 1 + 2 * (numbers[0] ?? 0);
  let partial = '';
  let position = start;
  for (; numbers.length < wanted(); position += BLOCK) {
    if (position + BLOCK > end || wanted() > LONGEST_MAP || partial.length > BLOCK) throw damagedMap();
    const lines = (partial + (await cursor.bytes(position, position + BLOCK)).toString('latin1')).split('\n');
    partial = lines.pop() ?? '';
    for (const line of lines) if (numbers.length < wanted()) numbers.push(asSize(line));
  }
  return { pieces: numbers.slice(1), start: position };
}

function* zeros(count: number): Iterable<Buffer> {
  for (let left = count; left > 0; left -= MIB) yield Buffer.alloc(Math.min(left, MIB));
}

export function damagedMap() {
  return corrupt('the map of a sparse file in the tar is damaged');
}
