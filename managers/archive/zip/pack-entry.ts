import type { ZlibOptions } from 'node:zlib';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { collect } from '../../../src/stream/body.js';
import { crc32 } from '../../common/crc32.js';
import { asBody, EMPTY, inBlocks, withoutLast } from '../bodies.js';
import { Cursor } from '../cursor.js';
import type { Addition, Context } from '../format.js';
import { type Packed, pack } from '../pack.js';
import type { ZipMember } from './directory.js';
import { type Ending, parseEnding } from './end-record.js';
import {
  centralExtra,
  centralLength,
  EXTRA,
  extraFields,
  FLAG,
  LENGTH,
  localLength,
  METHOD,
  numbers,
  placeRecord,
} from './records.js';
import { encodeTime } from './times.js';

// archiver makes small zips of new entries, which are taken apart here. That lets entries be compressed side by side
// and set between raw ones, and keeps archiver from holding a record of each to the end.

type NewEntry = Addition<ZipMember>;

/** What is left to know of an entry once its local header, data and descriptor are out. */
export interface PackedEntry {
  length: number;
  /** Its central record, given its place. */
  recordAt(offset: number): Buffer;
}

/** archiver rewrites names such as `a:b`, so it gets this one, and the real one is put in its place. */
const STAND_IN = 'x';
/** More than the directory of a zip with one entry. */
const TRAILER = 256;
const DESCRIPTOR = 16;
const BLOCK = 256 * KIB;
const LEVEL = 6;
/** Deflate gains next to nothing on less. */
const SMALLEST_DEFLATED = 64;
const NESTED = /\.(zip|jar|war|ear)$/i;
const COMPRESSED = /\.(zip|[jwe]ar|t?gz|bz2|xz|zst|lz4|7z|rar|jpe?g|png|gif|webp|mp[34]|mkv|webm|ogg|woff2)$/i;

/** Packs entries whose content is in memory. */
export async function packHeld(
  entries: readonly NewEntry[],
  reproducible: boolean,
): Promise<(PackedEntry & { data: Buffer })[]> {
  const inputs = entries.map((entry) => {
    const isTiny = Buffer.isBuffer(entry.content) && entry.content.length < SMALLEST_DEFLATED;
    return inputOf(
      entry,
      entry.content,
      isTiny || wasStored(entry) || isMimetype(entry) || COMPRESSED.test(entry.path),
    );
  });
  const zip = await collect(zipOf(inputs, { level: LEVEL, chunkSize: 8 * KIB }, reproducible));
  const { start, end } = parseEnding(zip, zip.length - LENGTH.end, 0) as Ending;
  let next = start;
  return entries.map((entry) => {
    const record = zip.subarray(next, next + centralLength(zip, next));
    next += record.length;
    const local = zip.subarray(record.readUInt32LE(42), next < end ? zip.readUInt32LE(next + 42) : start);
    const stamp = new Stamp(entry);
    const data = Buffer.concat([stamp.header(local), local.subarray(localLength(local))]);
    return { data, length: data.length, recordAt: (offset) => stamp.record(record, offset) };
  });
}

/** Packs one entry as its content comes. */
export async function* packStreamed(
  entry: NewEntry,
  context: Context,
  reproducible: boolean,
): AsyncGenerator<Uint8Array, PackedEntry> {
  const content = inBlocks(asBody(entry.content), BLOCK);
  if (!isMimetype(entry) && !(wasStored(entry) && NESTED.test(entry.path))) {
    // Readers that stream cannot find the end of stored data without its size, but can that of plain deflate blocks.
    const zlib = { level: COMPRESSED.test(entry.path) ? 0 : LEVEL, chunkSize: BLOCK };
    return yield* unwrap(zipOf([inputOf(entry, content, false)], zlib, reproducible), new Stamp(entry));
  }
  // Java's launchers need a jar in a jar to stay stored, so it is measured first.
  const spool = context.spool();
  try {
    await spool.append(content);
    let crc = 0;
    for await (const chunk of spool.read(0, spool.size)) crc = crc32(chunk, crc);
    const stamp = new Stamp(entry, spool.size < 2 ** 31 ? { crc, size: spool.size } : undefined);
    return yield* unwrap(zipOf([inputOf(entry, spool.read(0, spool.size), true)], {}, reproducible), stamp);
  } finally {
    await spool.close();
  }
}

/** EPUB and OpenDocument are recognised by this entry's content, at a fixed offset. */
const isMimetype = ({ path }: NewEntry) => path === 'mimetype';

const wasStored = ({ replaces }: NewEntry) => replaces?.method === METHOD.stored && replaces.size >= SMALLEST_DEFLATED;

function inputOf({ type, mode, modified, linkTarget }: NewEntry, content: Buffer | Body, store: boolean): Packed {
  return { content, data: { name: STAND_IN, type, mode, date: modified, linkname: linkTarget, store } };
}

async function* zipOf(inputs: readonly Packed[], zlib: ZlibOptions, reproducible: boolean): Body {
  const { ZipArchive } = await import('archiver');
  yield* pack(new ZipArchive({ forceLocalTime: !reproducible, zlib }), inputs);
}

/** The one entry of a zip, without the directory that follows it. */
async function* unwrap(zip: Body, stamp: Stamp): AsyncGenerator<Uint8Array, PackedEntry> {
  const cursor = new Cursor(zip, 0);
  try {
    const local = await cursor.bytes(0, LENGTH.local);
    const header = stamp.header(local);
    yield header;
    const trailer = yield* withoutLast(cursor.rest(localLength(local)), TRAILER);
    const trailerStart = cursor.reached - trailer.length;
    const { start, end } = parseEnding(trailer, trailer.length - LENGTH.end, trailerStart) as Ending;
    const dataEnd = stamp.measured ? start - DESCRIPTOR : start;
    yield trailer.subarray(0, dataEnd - trailerStart);
    const record = trailer.subarray(start - trailerStart, end - trailerStart);
    return { length: header.length + dataEnd - localLength(local), recordAt: (offset) => stamp.record(record, offset) };
  } finally {
    cursor.close();
  }
}

/** Amends archiver's records of an entry with its exact name and time. */
class Stamp {
  /** For stored content that was streamed: what goes in the header, in place of a descriptor. */
  readonly measured: { crc: number; size: number } | undefined;
  readonly #name: Buffer;
  readonly #extra: Buffer;

  constructor(entry: NewEntry, measured?: Stamp['measured']) {
    this.measured = measured;
    this.#name = Buffer.from(entry.type === 'directory' ? `${entry.path}/` : entry.path);
    this.#extra = isMimetype(entry) ? EMPTY : encodeTime(entry.modified);
  }

  header(local: Buffer): Buffer {
    const { measured } = this;
    const header = Buffer.concat([local.subarray(0, LENGTH.local), this.#name, this.#extra]);
    if (measured) numbers([4, measured.crc], [4, measured.size], [4, measured.size]).copy(header, 14);
    header.writeUInt16LE(this.#name.length, 26);
    header.writeUInt16LE(this.#extra.length, 28);
    return this.#flagged(header, 6);
  }

  record(record: Buffer, offset: number): Buffer {
    const zip64 = extraFields(centralExtra(record)).get(EXTRA.zip64);
    const size = zip64 ? Number(zip64.readBigUInt64LE(0)) : record.readUInt32LE(24);
    const compressedSize = zip64 ? Number(zip64.readBigUInt64LE(8)) : record.readUInt32LE(20);
    return this.#flagged(placeRecord(record, { offset, size, compressedSize }, this.#name, this.#extra), 8);
  }

  #flagged(record: Buffer, at: number): Buffer {
    const flags = record.readUInt16LE(at) | FLAG.utf8;
    record.writeUInt16LE(this.measured ? flags & ~FLAG.descriptor : flags, at);
    return record;
  }
}
