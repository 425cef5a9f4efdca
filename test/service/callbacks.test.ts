import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { and, not } from '../../matchers/index.js';
import { only } from '../../src/modifiers/index.js';
import { never } from '../support/bucket.js';
import { sha256, tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const fs = createService();

describe('a modifier that stops reading early', () => {
  async function* firstByte(body) {
    for await (const chunk of body) return yield chunk.subarray(0, 1);
  }

  it('lets a writer finish', async () => {
    const root = tempDir();
    await pipeline(Readable.from(['ab', 'cd', 'ef']), fs.writer(`${root}/a`, { modify: firstByte }));
    expect(readTree(root)).toEqual({ a: 'a' });
  });

  it('does not get round a checksum', async () => {
    const root = diskTree({ a: 'abc' });
    const wrong = { modify: firstByte, checksum: `sha256:${sha256('other')}` };
    const mismatch = { code: 'CHECKSUM_MISMATCH' };
    await expect(fs.download(`${root}/a`, wrong)).rejects.toMatchObject(mismatch);
    await expect(fs.upload(`${root}/b`, 'abc', wrong)).rejects.toMatchObject(mismatch);
    await expect(fs.move(`${root}/a`, `${root}/b`, wrong)).rejects.toMatchObject(mismatch);
    await fs.copy(`${root}/a`, `${root}/c`, { modify: firstByte, checksum: `sha256:${sha256('abc')}` });
    expect(readTree(root)).toEqual({ a: 'abc', c: 'a' });
  });
});

describe('a modifier', () => {
  it('that stalls does not hold up an abort', async () => {
    const modify = () => ({ [Symbol.asyncIterator]: () => ({ next: never }) });
    const download = fs.download(`${diskTree({ a: 'abc' })}/a`, { modify, signal: AbortSignal.timeout(50) });
    await expect(download).rejects.toMatchObject({ code: 'ABORTED' });
  });

  it('that fails inside another is named once', async () => {
    const broken = () => {
      throw new Error('boom');
    };
    const modify = [(body) => body, only(() => true, broken)];
    await expect(fs.upload('mem://h/a', 'x', { modify })).rejects.toMatchObject({
      message: 'mem://h/a: modifier 2.1 (broken) failed: boom',
      cause: { message: 'boom' },
    });
  });
});

describe('a matcher that returns a promise', () => {
  const nothing = async () => false;

  it.each([
    ['alone', nothing],
    ['under and', and(nothing)],
    ['under not', not(not(nothing))],
    ['from prune', Object.assign(() => false, { prune: nothing })],
  ])('is refused %s, not taken for a yes', async (_, match) => {
    const root = diskTree({ 'd/a': '1' });
    await expect(fs.delete(root, { recursive: true, match })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(readTree(root)).toEqual({ 'd/a': '1' });
  });
});

describe('a loop over a walk', () => {
  it('gets nothing more after an abort', async () => {
    const controller = new AbortController();
    const entries = fs.walk(diskTree({ a: '1', b: '2' }), { signal: controller.signal })[Symbol.asyncIterator]();
    await entries.next();
    controller.abort();
    await expect(entries.next()).rejects.toMatchObject({ code: 'ABORTED' });
  });
});
