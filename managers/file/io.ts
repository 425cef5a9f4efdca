import { KIB, MIB } from '../../src/core/options.js';
import { errno } from './errors.js';
import type { OpenFile } from './file-system.js';

/** The most bytes that one call reads. */
export const CHUNK_SIZE = MIB;

/** The largest file that is read or created in one step. */
export const MOST_AT_ONCE = 128 * KIB;

export function lengthOf(chunks: readonly Uint8Array[]): number {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0);
}

/** Writes every byte, going on after a short write. A `position` of null appends. */
export async function writeFully(file: OpenFile, chunks: readonly Uint8Array[], position: number | null) {
  let rest = chunks;
  let next = position;
  while (lengthOf(rest) > 0) {
    const written = await file.write(rest, next);
    if (written === 0) throw errno('EIO');
    rest = skip(rest, written);
    if (next !== null) next += written;
  }
}

function skip(chunks: readonly Uint8Array[], count: number): Uint8Array[] {
  const rest: Uint8Array[] = [];
  let left = count;
  for (const chunk of chunks) {
    if (left < chunk.length) rest.push(chunk.subarray(Math.max(0, left)));
    left -= chunk.length;
  }
  return rest;
}

/** Reads `length` bytes, or fewer if the file ends first. */
export async function readFully(file: OpenFile, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  while (filled < length) {
    const count = await file.read(buffer.subarray(filled), position + filled);
    if (count === 0) return buffer.subarray(0, filled);
    filled += count;
  }
  return buffer;
}

/** The bytes from `start` up to `end`, or to the end of the file if that comes first. */
export async function* readChunks(file: OpenFile, start: number, end: number): AsyncGenerator<Buffer> {
  for (let position = start; position < end; ) {
    const chunk = await readFully(file, position, Math.min(CHUNK_SIZE, end - position));
    if (chunk.length === 0) return;
    position += chunk.length;
    yield chunk;
  }
}

/** The JSON object on each line of a file; `undefined` for a line that is torn or holds anything else. */
export async function* readJsonLines(file: OpenFile): AsyncGenerator<Record<string, unknown> | undefined> {
  const { size = 0 } = await file.stat();
  const decoder = new TextDecoder();
  let unfinished = '';
  for await (const chunk of readChunks(file, 0, size)) {
    const lines = (unfinished + decoder.decode(chunk, { stream: true })).split('\n');
    unfinished = (lines.pop() ?? '').slice(0, CHUNK_SIZE);
    for (const line of lines) yield parseObject(line);
  }
  yield parseObject(unfinished);
}

function parseObject(line: string): Record<string, unknown> | undefined {
  try {
    return line.startsWith('{') ? JSON.parse(line) : undefined;
  } catch {
    return undefined;
  }
}
