import { abortError, onAbort, sleep, throwIfAborted } from '../../src/core/abort.js';
import type { Range, ReadCall, Reply } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { KIB } from '../../src/core/options.js';
import { asBuffer, bodyOf } from '../../src/stream/body.js';
import { entryOf } from './entry.js';
import { accessError, errno, except, ignore, sourceChanged } from './errors.js';
import type { FileSystem, OpenFile, SmallFile, Status } from './file-system.js';
import { CHUNK_SIZE, MOST_AT_ONCE, readFully } from './io.js';

const STREAM_CHUNK_SIZE = 64 * KIB;
const DEVICE_POLL_MILLISECONDS = 10;

/** Reads of this process that have a file open. Each may hold a chunk or two for a consumer that has stalled. */
let openReads = 0;

/** Large chunks are faster, so they shrink only as reads multiply. */
function chunkSize({ limits }: ReadCall): number {
  return Math.max(
    STREAM_CHUNK_SIZE,
    Math.min(CHUNK_SIZE, 2 ** Math.floor(Math.log2(limits.memory / 16 / (openReads + 1)))),
  );
}

/** Starts a read. A range that fits in one chunk is read at once, and leaves no file open. */
export async function read(fs: FileSystem, path: string, call: ReadCall): Promise<Reply> {
  const small = await fs.readAtOnce?.(path, MOST_AT_ONCE);
  if (small) return replyOf(small, call);
  const file = await fs.open(path, 'read');
  try {
    const status = await file.stat();
    if (status.type === 'directory') throw errno('EISDIR');
    if (status.size === undefined) return await readUnsized(file, status, call);
    if (call.version !== undefined && call.version !== status.version) throw sourceChanged();
    if (status.size === 0 && (await hasHiddenContent(file, status, call))) {
      return await readUnsized(file, { ...status, size: undefined }, call);
    }
    const { start, end } = bounds(call.range, status.size);
    const chunks = readRange(file, start, end, call.mayGrow ? undefined : status, () => chunkSize(call));
    const reply = { entry: entryOf(status), offset: start, ranged: true };
    if (end - start > chunkSize(call)) {
      let isOpen = true;
      openReads++;
      const close = () => {
        if (isOpen) openReads--;
        isOpen = false;
        return file.close();
      };
      return { ...reply, body: releasing(chunks, call.signal, close) };
    }
    const { value: only } = await chunks.next();
    await file.close();
    return { ...reply, body: bodyOf(only) };
  } catch (error) {
    await file.close().catch(ignore);
    throw error;
  }
}

function replyOf(file: SmallFile, { range, version }: ReadCall): Reply {
  if (version !== undefined && version !== file.version) throw sourceChanged();
  const { start, end } = bounds(range, file.content.length);
  return {
    entry: entryOf(file),
    offset: start,
    ranged: true,
    body: bodyOf(asBuffer(file.content).subarray(start, end)),
  };
}

function bounds(range: Range | undefined, size: number): { start: number; end: number } {
  if (!range) return { start: 0, end: size };
  if ('last' in range) return { start: Math.max(0, size - range.last), end: size };
  return { start: range.start, end: Math.max(range.start, Math.min(size, range.end ?? size)) };
}

/** The last chunk is held back until the file is known to be as `expected`. */
async function* readRange(
  file: OpenFile,
  start: number,
  end: number,
  expected: Status | undefined,
  most: () => number,
) {
  for (let position = start; position < end; ) {
    const length = Math.min(most(), end - position);
    const chunk = await readFully(file, position, length);
    if (chunk.length < length) throw sourceChanged();
    if (expected && position + length === end && (await hasChanged(file, expected))) throw sourceChanged();
    position += length;
    yield chunk;
  }
  return undefined;
}

async function hasChanged(file: OpenFile, { version }: Status): Promise<boolean> {
  return (await file.stat()).version !== version;
}

/** Some file systems, FUSE ones above all, give the size 0 to content that they have yet to make. */
async function hasHiddenContent(file: OpenFile, status: Status, { mayGrow }: ReadCall): Promise<boolean> {
  if ((await readFully(file, 0, 1)).length === 0) return false;
  if (!(await hasChanged(file, status))) return true;
  if (mayGrow) return false;
  throw sourceChanged();
}

async function readUnsized(file: OpenFile, status: Status, { signal, version }: ReadCall): Promise<Reply> {
  if (version !== undefined && version !== status.version) throw sourceChanged();
  const pipe = status.type === 'FIFO' ? (await file.intoPipe?.())?.on('error', ignore) : undefined;
  const body = pipe
    ? releasing(pipe, signal, async () => void pipe.destroy())
    : releasing(readToEnd(file, signal), signal, () => file.close());
  return { entry: entryOf(status), body, offset: 0, ranged: false };
}

async function* readToEnd(file: OpenFile, signal: AbortSignal): Body {
  const buffer = Buffer.allocUnsafeSlow(STREAM_CHUNK_SIZE);
  for (;;) {
    const count = await file.read(buffer, null).catch(except('EAGAIN'));
    if (count === 0) return;
    if (count === undefined) await sleep(DEVICE_POLL_MILLISECONDS, signal);
    else yield Buffer.from(buffer.subarray(0, count));
  }
}

/** Calls `release` however the body ends. A generator would not if it were dropped before its first chunk. */
function releasing(body: Body, signal: AbortSignal, release: () => Promise<void>): Body {
  const source = body[Symbol.asyncIterator]();
  const forget = onAbort(signal, () => void release().catch(ignore));
  const finish = async () => {
    forget();
    await release().catch(ignore);
    return { done: true, value: undefined } as const;
  };
  const next = async () => {
    try {
      throwIfAborted(signal);
      const result = await source.next();
      return result.done ? await finish() : result;
    } catch (error) {
      await finish();
      throw signal.aborted ? abortError(signal) : accessError(error);
    }
  };
  return { [Symbol.asyncIterator]: () => ({ next, return: finish }) };
}
