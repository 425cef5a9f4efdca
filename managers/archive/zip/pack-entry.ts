// archiver makes a zip of each entry, which is taken apart here. That lets entries be set between raw ones, and keeps
// archiver from holding a record of each to the end.
import type { ZlibOptions } from 'node:zlib';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { crc32 } from '../../common/crc32.js';
import { asBody, inBlocks, peek, withoutLast } from '../bodies.js';
import { Cursor } from '../cursor.js';
import type { Context, WriterSettings } from '../format.js';
import { pack } from '../pack.js';
import { encryptAes } from './aes.js';
import { deflationOf, storesStreamed } from './compression.js';
import { type Ending, parseEnding } from './end-record.js';
import { Label, type Measures, type NewEntry } from './label.js';
import { centralExtra, EXTRA, extraFields, LENGTH, localLength } from './records.js';

/** An entry, and all that goes into its bytes. */
export interface Packing {
  entry: NewEntry;
  settings: WriterSettings;
  /** The extra fields in the local header of its former self. */
  formerExtra: Buffer;
  password: string | undefined;
}

/** Gives an entry's bytes, and then their count and its central record. */
type Packed = AsyncGenerator<Uint8Array, { length: number; recordAt(offset: number): Buffer }>;

/** archiver rewrites names such as `a:b`, so it gets this one, and the label has the real one. */
const STAND_IN = 'x';
/** More than the descriptor and the directory of a zip with one entry. */
const TRAILER = 256;
const BLOCK = 256 * KIB;
/** The size of a larger entry goes after its data. */
const LARGEST_MEASURED = 2 ** 31 - 1;

/** Packs one file as its content comes. */
export async function* packStreamed(packing: Packing, context: Context): Packed {
  const { entry, settings } = packing;
  if (!storesStreamed(entry, settings)) {
    const { head, whole = asBody(head) } = await peek(asBody(entry.content), BLOCK);
    return yield* throughArchiver(packing, inBlocks(whole, BLOCK), deflationOf(entry, head, settings));
  }
  if ((entry.size ?? 0) > LARGEST_MEASURED) return yield* throughArchiver(packing, asBody(entry.content));
  // Readers that stream cannot find the end of stored data without its size.
  const spool = context.spool();
  try {
    await spool.append(inBlocks(asBody(entry.content), BLOCK));
    const { size } = spool;
    let crc = 0;
    for await (const chunk of spool.read(0, size)) crc = crc32(chunk, crc);
    const measures = size > LARGEST_MEASURED ? undefined : { crc, size, compressedSize: size };
    return yield* throughArchiver(packing, spool.read(0, size), undefined, measures);
  } finally {
    await spool.close();
  }
}

/** Without `deflation`, the content is stored. */
async function* throughArchiver(packing: Packing, content: Body, deflation?: ZlibOptions, known?: Measures): Packed {
  const { entry, settings, formerExtra, password } = packing;
  const { ZipArchive } = await import('archiver');
  const archiver = new ZipArchive({ forceLocalTime: !settings.reproducible, zlib: { ...deflation, chunkSize: BLOCK } });
  const data = { name: STAND_IN, date: entry.modified, store: !deflation };
  const cursor = new Cursor(pack(archiver, [{ content, data }]), 0);
  try {
    const header = await cursor.bytes(0, LENGTH.local);
    const label = new Label(entry, header, formerExtra, password !== undefined);
    const before = label.header(known);
    yield before;
    const start = localLength(header);
    let measures!: Measures;
    async function* compressed(): Body {
      const trailer = yield* withoutLast(cursor.rest(start), TRAILER);
      const trailerStart = cursor.reached - trailer.length;
      measures = measuresIn(trailer, trailerStart);
      yield trailer.subarray(0, start + measures.compressedSize - trailerStart);
    }
    yield* password === undefined ? compressed() : encryptAes(compressed(), password);
    const after = label.descriptor(measures);
    yield after;
    const length = before.length + label.stored(measures).compressedSize + after.length;
    return { length, recordAt: (offset) => label.record(measures, offset) };
  } finally {
    cursor.close();
  }
}

/** Reads the one central record in the `trailer` of a zip. */
function measuresIn(trailer: Buffer, trailerStart: number): Measures {
  const { start, end } = parseEnding(trailer, trailer.length - LENGTH.end, trailerStart) as Ending;
  const record = trailer.subarray(start - trailerStart, end - trailerStart);
  const zip64 = extraFields(centralExtra(record)).get(EXTRA.zip64);
  return {
    crc: record.readUInt32LE(16),
    size: zip64 ? Number(zip64.readBigUInt64LE(0)) : record.readUInt32LE(24),
    compressedSize: zip64 ? Number(zip64.readBigUInt64LE(8)) : record.readUInt32LE(20),
  };
}
