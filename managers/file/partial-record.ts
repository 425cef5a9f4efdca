import { createHash } from 'node:crypto';
import { throwIfAborted } from '../../src/core/abort.js';
import type { Call } from '../../src/core/manager.js';
import { crc32 } from '../common/crc32.js';
import type { OpenFile, Status } from './file-system.js';
import { lengthOf, readChunks, readJsonLines, writeFully } from './io.js';

// This is stored data, described in docs/stores/file.md. A change to its meaning needs a new version.
const FORMAT = 'afs-partial';
const VERSION = 1;

/** The first line of a record: what is being downloaded. */
export interface Header {
  format: string;
  version: number;
  source: string;
  size: number;
}

/** Most further lines: bytes that were written to the partial file. */
export interface Run {
  offset: number;
  length: number;
  crc32: number;
}

/** What an earlier download has left. */
export interface Remains extends Header {
  /** Whether the partial file is the one that the record was kept for. */
  describesPartial: boolean;
  /** What it still holds: sorted and merged. */
  ranges: { start: number; end: number }[];
}

/** Without the device, whose number can change at a restart. */
export function inodeOf({ id }: Status): string {
  return id.slice(id.indexOf(':') + 1);
}

export function headerFor(source: string, size: number): Header {
  return { format: FORMAT, version: VERSION, source: createHash('sha256').update(source).digest('hex'), size };
}

export function runOf(offset: number, chunks: readonly Uint8Array[]): Run {
  const sum = chunks.reduce((value, chunk) => crc32(chunk, value), 0);
  return { offset, length: lengthOf(chunks), crc32: sum };
}

export function append(record: OpenFile, line: Header | Run | { inode: string }): Promise<void> {
  return writeFully(record, [Buffer.from(`${JSON.stringify(line)}\n`)], null);
}

/** Ends a line that a killed process may have left torn, so that it does not spoil the next. */
export function endLine(record: OpenFile): Promise<void> {
  return writeFully(record, [Buffer.from('\n')], null);
}

/** Resolves to `undefined` if `record` is none that this release can read. */
export async function remainsOf(
  record: OpenFile,
  partial: OpenFile | undefined,
  call: Call,
): Promise<Remains | undefined> {
  const lines = readJsonLines(record);
  const { value: first } = await lines.next();
  if (first?.format !== FORMAT || first.version !== VERSION) return undefined;
  const header = first as unknown as Header;
  if (!partial) return { ...header, describesPartial: false, ranges: [] };
  const status = await partial.stat();
  const intact: Run[] = [];
  let isWhole = true;
  let isSameInode = true;
  for await (const line of lines) {
    if (line?.inode !== undefined) isSameInode = line.inode === inodeOf(status);
    if (!isRun(line, header.size)) continue;
    if (await isIntact(partial, line, call)) intact.push(line);
    else isWhole = false;
  }
  // The inode alone shows nothing: it is given to the next file, and `>` keeps it.
  const describesPartial = intact.length > 0 ? isWhole || isSameInode : isWhole && isSameInode && status.size === 0;
  return { ...header, describesPartial, ranges: describesPartial ? merged(intact) : [] };
}

function isRun(line: Partial<Run> | undefined, size: number): line is Run {
  const { offset = -1, length = 0 } = line ?? {};
  return Number.isInteger(offset) && Number.isInteger(length) && offset >= 0 && length > 0 && offset + length <= size;
}

function merged(runs: readonly Run[]): Remains['ranges'] {
  const ranges: Remains['ranges'] = [];
  for (const run of runs.toSorted((a, b) => a.offset - b.offset)) {
    const [last, end] = [ranges.at(-1), run.offset + run.length];
    if (last && run.offset <= last.end) last.end = Math.max(last.end, end);
    else ranges.push({ start: run.offset, end });
  }
  return ranges;
}

async function isIntact(partial: OpenFile, run: Run, call: Call): Promise<boolean> {
  let sum = 0;
  let length = 0;
  for await (const chunk of readChunks(partial, run.offset, run.offset + run.length)) {
    throwIfAborted(call.signal);
    call.touch();
    sum = crc32(chunk, sum);
    length += chunk.length;
  }
  return length === run.length && sum === run.crc32;
}
