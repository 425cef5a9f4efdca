import { crc32 } from 'node:zlib';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { bodyOf, EMPTY, inBlocks, withoutLast } from '../bodies.js';
import { Cursor } from '../cursor.js';
import type { Addition, Context } from '../format.js';
import { pack } from '../pack.js';
import type { ZipMember } from './directory.js';
import { type Ending, parseEnding } from './end-record.js';
import { centralExtra, EXTRA, extraFields, FLAG, LENGTH, METHOD, numbers, placeRecord } from './records.js';
import { encodeTime } from './times.js';

/** What is left to know of an entry once its bytes are out. */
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
/** Deflate gains next to nothing on less. */
const SMALLEST_DEFLATED = 64;
const NESTED = /\.(zip|jar|war|ear)$/i;
const COMPRESSED = /\.(zip|[jwe]ar|t?gz|bz2|xz|zst|lz4|7z|rar|jpe?g|png|gif|webp|mp[34]|mkv|webm|ogg|woff2)$/i;

/**
 * One entry's local header, data and descriptor. archiver packs it as a zip of its own, which lets entries be
 * compressed side by side and set between raw ones, and keeps archiver from holding anything for long.
 */
export async function* packEntry(
  entry: Addition<ZipMember>,
  context: Context,
  reproducible: boolean,
): AsyncGenerator<Uint8Array, PackedEntry> {
  const { path, content, replaces } = entry;
  const keepsStored = replaces?.method === METHOD.stored && replaces.size >= SMALLEST_DEFLATED;
  if (Buffer.isBuffer(content)) {
    const store = keepsStored || content.length < SMALLEST_DEFLATED || path === 'mimetype' || COMPRESSED.test(path);
    return yield* encode(entry, content, { store, level: 6, reproducible });
  }
  if (path === 'mimetype' || (keepsStored && NESTED.test(path))) {
    return yield* encodeStored(entry, context, reproducible);
  }
  // Readers that stream cannot find the end of stored data without its size, but they can that of plain deflate blocks.
  return yield* encode(entry, inBlocks(content, BLOCK), { level: COMPRESSED.test(path) ? 0 : 6, reproducible });
}

interface Settings {
  store?: boolean;
  level: number;
  reproducible: boolean;
  /** Of stored content that is streamed: these go in the header, in place of a descriptor. */
  known?: { crc: number; size: number };
}

/** For a large entry that its readers need stored, as Java's launchers do a jar in a jar. */
async function* encodeStored(entry: Addition<ZipMember>, context: Context, reproducible: boolean) {
  const spool = context.spool();
  try {
    await spool.append(bodyOf(entry.content));
    let crc = 0;
    for await (const chunk of spool.read(0, spool.size)) crc = crc32(chunk, crc);
    const known = spool.size < 2 ** 31 ? { crc, size: spool.size } : undefined;
    return yield* encode(entry, spool.read(0, spool.size), { store: true, level: 0, reproducible, known });
  } finally {
    await spool.close();
  }
}

async function* encode(
  { path, type, mode, modified, linkTarget }: Addition<ZipMember>,
  content: Buffer | Body,
  { store = false, level, reproducible, known }: Settings,
): AsyncGenerator<Uint8Array, PackedEntry> {
  const { ZipArchive } = await import('archiver');
  const chunkSize = Buffer.isBuffer(content) ? Math.min(BLOCK, content.length + 64) : BLOCK;
  const archiver = new ZipArchive({ forceLocalTime: !reproducible, zlib: { level, chunkSize } });
  const data = { name: STAND_IN, type, mode, date: modified, linkname: linkTarget, store };
  const name = Buffer.from(type === 'directory' ? `${path}/` : path);
  // EPUB and OpenDocument are recognised by this entry's content, at a fixed offset.
  const extra = path === 'mimetype' ? EMPTY : encodeTime(modified);
  const fixFlags = (record: Buffer, at: number) => {
    const flags = record.readUInt16LE(at) | FLAG.utf8;
    record.writeUInt16LE(known ? flags & ~FLAG.descriptor : flags, at);
  };

  const output = new Cursor(pack(archiver, [{ content, data }]), 0);
  try {
    const header = Buffer.concat([await output.bytes(0, LENGTH.local), name, extra]);
    const dataStart = LENGTH.local + header.readUInt16LE(26);
    fixFlags(header, 6);
    header.writeUInt16LE(name.length, 26);
    header.writeUInt16LE(extra.length, 28);
    if (known) numbers([4, known.crc], [4, known.size], [4, known.size]).copy(header, 14);
    yield header;

    const trailer = yield* withoutLast(output.rest(dataStart), TRAILER);
    const trailerStart = output.reached - trailer.length;
    const { start, end } = parseEnding(trailer, trailer.length - LENGTH.end, trailerStart) as Ending;
    const dataEnd = known ? start - DESCRIPTOR : start;
    yield trailer.subarray(0, dataEnd - trailerStart);
    const record = Buffer.from(trailer.subarray(start - trailerStart, end - trailerStart));
    fixFlags(record, 8);
    return {
      length: header.length + dataEnd - dataStart,
      recordAt: (offset) => placeRecord(record, { offset, ...sizesOf(record) }, name, extra),
    };
  } finally {
    output.close();
  }
}

function sizesOf(record: Buffer): { size: number; compressedSize: number } {
  const zip64 = extraFields(centralExtra(record)).get(EXTRA.zip64);
  if (!zip64) return { size: record.readUInt32LE(24), compressedSize: record.readUInt32LE(20) };
  return { size: Number(zip64.readBigUInt64LE(0)), compressedSize: Number(zip64.readBigUInt64LE(8)) };
}
