import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers';
import type { DirectoryRecord } from 'unzipper';
import type { Limits } from '../../../src/core/options.js';
import { EMPTY } from '../bodies.js';
import { corrupt } from '../format.js';
import { checkEntries } from '../limits.js';
import { type Ending, encodeEnding } from './end-record.js';
import { ZipMember } from './member.js';
import { parsePlainRecord } from './plain-record.js';
import { centralLength, FULL_16, LENGTH, SIGNATURE } from './records.js';
import type { ZipSource } from './source.js';

const RECORDS_AT_ONCE = 1024;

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
    const avoidsUnzipper = ending.count >= RECORDS_AT_ONCE || hasFakeTimers();
    const parsed = avoidsUnzipper ? records.map(parsePlainRecord) : await parseRecords(records);
    for (const [index, fields] of parsed.entries()) {
      const { uncompressedSize, compressedSize, offsetToLocalFileHeader } = fields;
      if (![uncompressedSize, compressedSize, offsetToLocalFileHeader].every(Number.isSafeInteger)) throw damaged();
      members.push(new ZipMember(records[index] ?? EMPTY, fields, ending.base, encoding));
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

/** unzipper keeps the `setImmediate` that it finds as it loads. A test's fake one would hang it from then on. */
function hasFakeTimers(): boolean {
  return globalThis.setImmediate !== setImmediate;
}

function damaged() {
  return corrupt('the directory of the zip is damaged');
}
