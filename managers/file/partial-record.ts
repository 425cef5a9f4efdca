import { createHash } from 'node:crypto';
import { throwIfAborted } from '../../src/core/abort.js';
import type { Call } from '../../src/core/manager.js';
import { crc32 } from '../common/crc32.js';
import type { OpenFile } from './file-system.js';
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

/** Each further line: bytes that were written to the partial file. */
export interface Run {
  offset: number;
  length: number;
  crc32: number;
}

export function headerFor(source: string, size: number): Header {
  return { format: FORMAT, version: VERSION, source: createHash('sha256').update(source).digest('hex'), size };
}

export function runOf(offset: number, chunks: readonly Uint8Array[]): Run {
  const sum = chunks.reduce((value, chunk) => crc32(chunk, value), 0);
  return { offset, length: lengthOf(chunks), crc32: sum };
}

export function append(record: OpenFile, line: Header | Run): Promise<void> {
  return writeFully(record, [Buffer.from(`${JSON.stringify(line)}\n`)], null);
}

/** Ends a line that a killed process may have left torn, so that it does not spoil the next. */
export function endLine(record: OpenFile): Promise<void> {
  return writeFully(record, [Buffer.from('\n')], null);
}

/** The runs of the download that `header` describes; none for another download's record, and `undefined` if it is no record. */
export async function readRuns(record: OpenFile, header: Header): Promise<Run[] | undefined> {
  const lines = readJsonLines(record);
  const { value: first } = await lines.next();
  if (first?.format !== FORMAT) return undefined;
  if (first.version !== VERSION || first.source !== header.source || first.size !== header.size) return [];
  const runs: Run[] = [];
  for await (const line of lines) if (isRun(line, header.size)) runs.push(line);
  return runs;
}

function isRun(line: Partial<Run> | undefined, size: number): line is Run {
  const { offset = -1, length = 0 } = line ?? {};
  return Number.isInteger(offset) && Number.isInteger(length) && offset >= 0 && length > 0 && offset + length <= size;
}

/** The ranges of `partial` that still hold what the runs say, sorted and merged. */
export async function intactRanges(partial: OpenFile, runs: readonly Run[], call: Call) {
  const ranges: { start: number; end: number }[] = [];
  for (const run of runs.toSorted((a, b) => a.offset - b.offset)) {
    if (!(await isIntact(partial, run, call))) continue;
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
