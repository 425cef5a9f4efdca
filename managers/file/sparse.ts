import { throwIfAborted } from '../../src/core/abort.js';
import type { Call } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import { sourceChanged } from './errors.js';
import type { OpenFile, Original } from './file-system.js';
import { readChunks } from './io.js';
import type { Staged } from './staged.js';

const EMPTY_BLOCK = Buffer.alloc(4 * KIB);

/** Copies all but the blocks of zeros. Node cannot ask where the holes are, so they are read too. */
export async function copyAroundHoles(file: OpenFile, { size, version }: Original, staged: Staged, call: Call) {
  await staged.resize(size);
  let position = 0;
  for await (const chunk of readChunks(file, 0, size)) {
    throwIfAborted(call.signal);
    await writeAroundHoles(staged, position, chunk);
    position += chunk.length;
    call.touch();
  }
  if (position !== size || (await file.stat()).version !== version) throw sourceChanged();
}

/** Writes all but the blocks of zeros, into a file that has its final size. */
export async function writeAroundHoles(staged: Staged, position: number, chunk: Uint8Array): Promise<void> {
  for (const [start, end] of dataIn(chunk)) await staged.writeAt(position + start, [chunk.subarray(start, end)]);
}

/** The runs of blocks that hold more than zeros. */
function* dataIn(chunk: Uint8Array): Generator<[start: number, end: number]> {
  let start = 0;
  for (let at = 0; at < chunk.length; at += EMPTY_BLOCK.length) {
    if (!EMPTY_BLOCK.equals(chunk.subarray(at, at + EMPTY_BLOCK.length))) continue;
    if (at > start) yield [start, at];
    start = at + EMPTY_BLOCK.length;
  }
  if (start < chunk.length) yield [start, chunk.length];
}
