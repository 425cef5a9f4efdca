import { Readable } from 'node:stream';
import type { DirectoryRecord } from 'unzipper';
import type { Limits } from '../../../src/core/options.js';
import { EMPTY } from '../bodies.js';
import { corrupt, type Member } from '../format.js';
import { checkEntries } from '../limits.js';
import { pathOf } from '../paths.js';
import { type Ending, encodeEnding } from './end-record.js';
import { decodeName } from './names.js';
import { parsePlainRecord } from './plain-record.js';
import { centralExtra, centralLength, centralName, extraFields, FULL_16, LENGTH, SIGNATURE } from './records.js';
import type { ZipSource } from './source.js';
import { decodeTime } from './times.js';

/** An entry of a zip. */
export interface ZipMember extends Member {
  size: number;
  compressedSize: number;
  crc: number;
  method: number;
  flags: number;
  /** Where its local header starts, and where whatever is next does. */
  offset: number;
  end: number;
  /** Its central record, as stored. */
  record: Buffer;
  /** The place of that record in the directory. */
  rank: number;
}

const RECORDS_AT_ONCE = 1024;
const UNIX_HOSTS = [3, 19];
const DOS_DIRECTORY = 0x10;
const FILE_TYPE = { mask: 0o170000, directory: 0o040000, symlink: 0o120000 };

/** The members of a zip in the order of their bytes, none overlapping another. */
export async function readDirectory(
  source: ZipSource,
  ending: Ending,
  limits: Required<Limits>,
  encoding: string | undefined,
): Promise<ZipMember[]> {
  const members: ZipMember[] = [];
  for await (const records of splitRecords(source, ending)) {
    checkEntries(members.length + records.length, limits);
    const plain = ending.count >= RECORDS_AT_ONCE ? records.flatMap((record) => parsePlainRecord(record) ?? []) : [];
    const parsed = plain.length === records.length ? plain : await parseRecords(records);
    for (const [index, fields] of parsed.entries()) {
      members.push(toMember(records[index] ?? EMPTY, fields, ending.base, encoding));
    }
  }
  // Tools from before zip64 let the count wrap round, or stop at its largest value.
  const counts = [members.length, members.length % (FULL_16 + 1), Math.min(members.length, FULL_16)];
  if (!counts.includes(ending.count)) throw damaged();

  for (const [rank, member] of members.entries()) member.rank = rank;
  members.sort((a, b) => a.offset - b.offset);
  for (const [index, member] of members.entries()) {
    member.end = members[index + 1]?.offset ?? ending.start;
    if (member.offset + LENGTH.local + member.compressedSize > member.end) {
      throw corrupt('entries of the zip overlap, or lie outside it');
    }
  }
  return members;
}

/** The central records, in groups, each checked to be whole. */
async function* splitRecords(source: ZipSource, { start, end }: Ending): AsyncIterable<Buffer[]> {
  let rest = EMPTY;
  let records: Buffer[] = [];
  for await (const chunk of source.read(start, end)) {
    const data = Buffer.concat([rest, chunk]);
    let at = 0;
    while (at + LENGTH.central <= data.length) {
      if (data.readUInt32LE(at) !== SIGNATURE.central) throw damaged();
      const next = at + centralLength(data, at);
      if (next > data.length) break;
      records.push(data.subarray(at, next));
      at = next;
      if (records.length < RECORDS_AT_ONCE) continue;
      yield records;
      records = [];
    }
    rest = data.subarray(at);
  }
  if (rest.length > 0) throw damaged();
  if (records.length > 0) yield records;
}

/** unzipper gets whole records from memory and an end record of ours, so that it neither searches nor waits. */
async function parseRecords(records: readonly Buffer[]): Promise<DirectoryRecord[]> {
  const { Open } = (await import('unzipper')).default;
  const length = records.reduce((sum, record) => sum + record.length, 0);
  const data = Buffer.concat([...records, encodeEnding(records.length, 0, length, EMPTY)]);
  const source = { size: async () => data.length, stream: (offset: number) => Readable.from([data.subarray(offset)]) };
  return (await Open.custom(source, { tailSize: LENGTH.end })).files;
}

function toMember(record: Buffer, parsed: DirectoryRecord, base: number, encoding: string | undefined): ZipMember {
  const { flags, compressedSize, uncompressedSize: size, offsetToLocalFileHeader: offset, crc32: crc } = parsed;
  if (![size, compressedSize, offset].every(Number.isSafeInteger)) throw damaged();
  const fields = extraFields(centralExtra(record));
  const fromUnix = UNIX_HOSTS.includes(parsed.versionMadeBy >> 8);
  const stored = decodeName(centralName(record), flags, fields, encoding);
  const unixMode = fromUnix ? parsed.externalFileAttributes >>> 16 : 0;
  // A tool that runs on Windows may claim Unix, but then has no mode to give.
  const name = unixMode === 0 ? stored.replaceAll('\\', '/') : stored;
  const kind = unixMode & FILE_TYPE.mask;
  const isMarked = kind === 0 ? parsed.externalFileAttributes & DOS_DIRECTORY : kind === FILE_TYPE.directory;
  const isDirectory = size === 0 && (name.endsWith('/') || isMarked);
  const path = pathOf(name);
  if (path === '' && size > 0) throw corrupt('an entry of the zip has no name');
  const modified = decodeTime(fields, parsed.lastModifiedDate, parsed.lastModifiedTime);
  return {
    path,
    type: isDirectory ? 'directory' : kind === FILE_TYPE.symlink ? 'symlink' : 'file',
    size,
    mode: unixMode === 0 ? undefined : unixMode & 0o7777,
    modified,
    version: [crc, size, compressedSize, modified.getTime()].map((part) => part.toString(36)).join('-'),
    compressedSize,
    crc,
    method: parsed.compressionMethod,
    flags,
    offset: base + offset,
    end: 0,
    record,
    rank: 0,
  };
}

function damaged() {
  return corrupt('the directory of the zip is damaged');
}
