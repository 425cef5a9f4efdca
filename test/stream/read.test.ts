import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { chunked, cut, fail, never, testBucket } from '../support/bucket.js';
import { noise, sha256, tempDir } from '../support/files.js';

const URL = 'test://b/file';
const MIB = 2 ** 20;

function bucketWith(data, settings) {
  const bucket = testBucket(settings);
  bucket.put('file', data);
  return bucket;
}

describe('a store that allows 64 connections', () => {
  /** The most ranges at once, where each connection is slow and the link has no limit. */
  async function widest(memory) {
    const { fs, hooks } = bucketWith(noise(2 * MIB), {
      capabilities: { connections: 64 },
      options: { limits: { memory } },
    });
    let [open, most] = [0, 0];
    hooks.read = async (next) => {
      most = Math.max(most, ++open);
      await new Promise((resolve) => setTimeout(resolve, 40));
      open--;
      return next();
    };
    vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval', 'clearTimeout', 'clearInterval', 'performance'] });
    onTestFinished(() => vi.useRealTimers());
    const read = fs.download(URL, { chunkSize: 1000 });
    await vi.advanceTimersByTimeAsync(6000);
    expect(await read).toHaveLength(2 * MIB);
    return most;
  }

  it.each([
    [128, 64],
    [48, 24],
    [8, 16],
  ])('with %i MiB of memory gets %i', async (mebibytes, connections) => {
    expect(await widest(mebibytes * MIB)).toBe(connections);
  });
});

describe('under random faults', () => {
  const fault = fc.record({
    kind: fc.constantFrom('none', 'refuse', 'throttle', 'reset', 'short', 'early', 'whole'),
    at: fc.nat(3000),
  });
  const scenario = fc.record({
    length: fc.nat(20_000),
    faults: fc.array(fault, { maxLength: 30 }),
    versioned: fc.boolean(),
    way: fc.constantFrom('stream', 'download', 'disk', 'bucket'),
    options: fc.record(
      {
        start: fc.nat(21_000),
        size: fc.nat(21_000),
        chunkSize: fc.integer({ min: 200, max: 5000 }),
        chunks: fc.integer({ min: 1, max: 8 }),
        readAhead: fc.nat(10_000),
      },
      { requiredKeys: ['chunkSize'] },
    ),
  });

  it('gives the right bytes, and counts each once', async () => {
    const file = join(tempDir(), 'file');
    const property = fc.asyncProperty(scenario, async ({ length, faults, versioned, way, options }) => {
      const data = noise(length);
      const { fs, hooks, content } = bucketWith(data, { options: { retries: 40, retryDelay: 0 } });
      const pending = [...faults];
      hooks.read = async (next, at, call) => {
        const { kind, at: byte } = pending.pop() ?? {};
        if (kind === 'refuse' || kind === 'throttle') fail('UNAVAILABLE', { throttled: kind === 'throttle' });
        const early = call.range && { ...call.range, start: Math.max(0, call.range.start - byte) };
        const range = { early, whole: undefined }[kind];
        const reply = await (kind === 'early' || kind === 'whole' ? next(at, { ...call, range }) : next());
        if (kind === 'reset' || kind === 'short')
          reply.body = cut(reply.body, byte, kind === 'reset' ? fail : undefined);
        return {
          ...reply,
          ranged: kind !== 'whole',
          entry: { ...reply.entry, version: versioned ? reply.entry.version : undefined },
        };
      };
      const counts = [0];
      const all = { ...options, onProgress: ({ bytes }) => counts.push(bytes) };
      const ways = {
        stream: async () => buffer(await fs.openURL(URL, all)),
        download: () => fs.download(URL, all),
        disk: () => fs.copy(URL, file, all).then(() => readFileSync(file)),
        bucket: () => fs.copy(URL, 'test://b/copy', all).then(() => content('copy')),
      };
      const { start = 0, size = Infinity } = options;
      const expected = data.subarray(start, start + size);
      expect(sha256(await ways[way]())).toBe(sha256(expected));
      expect(counts).toEqual(counts.toSorted((a, b) => a - b));
      expect(counts.at(-1)).toBe(expected.length);
    });
    await fc.assert(property, { seed: 2, numRuns: 400 });
  });

  it('never joins two versions', async () => {
    const property = fc.asyncProperty(fc.nat(12), fc.boolean(), fc.nat(9999), async (changeAt, versioned, cutAt) => {
      const versions = [noise(10_000, 1), noise(10_000, 2)];
      const { fs, hooks, put } = bucketWith(versions[0]);
      let requests = 0;
      hooks.read = async (next) => {
        if (requests++ === changeAt) put('file', versions[1]);
        const { entry, body, ...reply } = await next();
        return {
          ...reply,
          entry: { ...entry, version: versioned ? entry.version : undefined },
          body: requests < 3 ? cut(body, cutAt, fail) : body,
        };
      };
      const outcome = await fs
        .openURL(URL, { chunkSize: 1000 })
        .then(buffer)
        .then(sha256, (error) => error.code);
      expect([...versions.map(sha256), 'SOURCE_CHANGED']).toContain(outcome);
    });
    await fc.assert(property, { seed: 3, numRuns: 200 });
  });
});

describe('requests', () => {
  it('reads a small object with one', async () => {
    const { fs, calls } = bucketWith(noise(MIB));
    await fs.download(URL);
    await fs.copy(URL, tempDir());
    expect([calls('read').length, calls('stat').length, calls('list').length]).toEqual([2, 0, 0]);
  });

  it('pins and bounds every later range', async () => {
    const { fs, calls } = bucketWith(noise(10_000));
    await fs.download(URL, { start: 500, size: 2500, chunkSize: 1000 });
    expect(calls('read').map(([, { range, version }]) => [range.start, range.end, version])).toEqual([
      [500, 1500, undefined],
      [1500, 2500, 'v1'],
      [2500, 3000, 'v1'],
    ]);
  });

  it('stops at the read-ahead while the consumer waits', async () => {
    const data = noise(8 * MIB);
    const { fs, calls } = bucketWith(data);
    const stream = await fs.openURL(URL, { chunkSize: 100_000, readAhead: MIB });
    await once(stream, 'readable');
    await delay(100);
    const reach = Math.max(...calls('read').map(([, { range }]) => range.end));
    expect(reach).toBeGreaterThan(MIB / 2);
    expect(reach).toBeLessThan(1.3 * MIB);
    expect(sha256(await buffer(stream))).toBe(sha256(data));
  });

  it('finishes on a store that takes two at a time, with no retry to spare', async () => {
    const data = noise(100_000);
    const { fs, hooks } = bucketWith(data);
    let open = 0;
    hooks.read = async (next) => {
      if (open === 2) fail('UNAVAILABLE', { throttled: true });
      open++;
      await delay(2);
      open--;
      return next();
    };
    expect(sha256(await fs.download(URL, { chunkSize: 2000, retries: 1 }))).toBe(sha256(data));
  });

  it('replaces a connection that has all but stopped', async () => {
    const data = noise(100_000);
    const { fs, hooks, calls } = bucketWith(data);
    hooks.read = async (next, _at, { range }) => {
      const reply = await next();
      return range.start === 50_000 ? { ...reply, body: cut(reply.body, 10, never) } : reply;
    };
    expect(sha256(await fs.download(URL, { chunkSize: 10_000, timeout: 0, retries: 0 }))).toBe(sha256(data));
    expect(calls('read').at(-1)[1].range).toEqual({ start: 50_010, end: 60_000 });
  });

  it.each(['stream', 'disk'])('shares the last long range with idle connections, into a %s', async (way) => {
    const data = noise(2 * MIB + 1000);
    const { fs, hooks, calls } = bucketWith(data);
    async function* slowly(body) {
      for await (const chunk of body) yield await delay(calls('read').length > 3 ? 0 : 20, chunk);
    }
    hooks.read = async (next) => next().then((reply) => ({ ...reply, body: slowly(reply.body) }));
    const file = join(tempDir(), 'file');
    const read = way === 'disk' ? fs.copy(URL, file).then(() => readFileSync(file)) : fs.download(URL);
    expect(sha256(await read)).toBe(sha256(data));
    expect(calls('read').filter(([, { range }]) => range.start > MIB && range.end === 2 * MIB).length).toBeGreaterThan(
      0,
    );
  });

  it('sees a change that comes after the others have finished a shared range', async () => {
    const { fs, hooks, put } = bucketWith(Buffer.alloc(2 * MIB + 1000, 'o'));
    const edit = new AbortController();
    // As over SSH, the open reply shows the edit, and would be checked only at its own end.
    async function* editedInPlace() {
      while (await delay(20, true, { signal: edit.signal }).catch(() => false)) yield Buffer.alloc(1000, 'o');
      yield Buffer.alloc(2 * MIB, 'n');
    }
    // The short last range is as slow, so that the first is shared, and not dropped as a straggler.
    async function* last() {
      yield await delay(50, Buffer.alloc(1000, 'o'));
    }
    hooks.read = async (next, _at, { range }) => {
      const reply = await next();
      if (range.start === 0) return { ...reply, body: editedInPlace() };
      if (range.start === 2 * MIB) return { ...reply, body: last() };
      put('file', Buffer.alloc(2 * MIB + 1000, 'n'));
      edit.abort();
      return reply;
    };
    const read = buffer(await fs.openURL(URL, { chunks: 2 })).then(sha256);
    await expect(read).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });

  it('aborts every one when the stream is destroyed', async () => {
    const { fs, hooks, calls } = bucketWith(noise(100_000));
    hooks.read = async (next) => next().then((reply) => ({ ...reply, body: cut(reply.body, 10, never) }));
    const stream = await fs.openURL(URL, { chunkSize: 10_000 });
    await once(stream, 'data');
    await delay(10);
    await once(stream.destroy(), 'close');
    expect(calls('read').map(([, { signal }]) => signal.aborted)).toEqual(Array(10).fill(true));
  });
});

describe('retries and timeouts', () => {
  it('gives up after the retries, and reports each', async () => {
    const { fs, hooks, calls } = bucketWith('abc');
    hooks.read = () => fail();
    const events = [];
    const error = await fs
      .download(URL, { retries: 2, onRetry: (event) => events.push(event) })
      .catch((error) => error);
    expect(error).toMatchObject({ code: 'UNAVAILABLE', retryable: true, operation: 'download', url: URL });
    expect(events).toMatchObject([{ attempt: 1, retries: 2, url: URL }, { attempt: 2 }]);
    expect(calls('read')).toHaveLength(3);
  });

  it('counts only failures without progress', async () => {
    const data = noise(5000);
    const { fs, hooks } = bucketWith(data);
    hooks.read = async (next) => next().then((reply) => ({ ...reply, body: cut(reply.body, 100, fail) }));
    expect(await fs.download(URL, { retries: 1 })).toEqual(data);
  });

  it('waits as long as the store asks', async () => {
    const { fs, hooks, calls } = bucketWith('abc');
    hooks.stat = (next) => (calls('stat').length === 1 ? fail('UNAVAILABLE', { retryAfter: 30 }) : next());
    const delays = [];
    await fs.stat(URL, { onRetry: ({ delay }) => delays.push(delay) });
    expect(delays).toEqual([30]);
  });

  it.each(['reply', 'body'])('times out on a silent %s', async (part) => {
    const { fs, hooks } = bucketWith('abc');
    hooks.read = async (next) =>
      part === 'reply' ? never() : { ...(await next()), body: cut(chunked(noise(3)), 0, never) };
    await expect(fs.download(URL, { timeout: 20, retries: 1 })).rejects.toMatchObject({ code: 'TIMEOUT' });
  });

  it('does not count a slow consumer against the timeout', async () => {
    const { fs } = bucketWith(noise(200_000));
    const stream = await fs.openURL(URL, { timeout: 50, retries: 0 });
    await once(stream, 'readable');
    await delay(150);
    expect(await buffer(stream)).toHaveLength(200_000);
  });

  it('ends a stream, and a wait between retries, on abort', async () => {
    const { fs, hooks } = bucketWith('abc');
    const controller = new AbortController();
    const { signal } = controller;
    const stream = await fs.openURL(URL, { signal });
    hooks.read = () => fail('UNAVAILABLE', { retryAfter: 600_000 });
    const outcomes = [
      buffer(stream.pause()).catch((error) => error),
      fs.download(URL, { signal }).catch((error) => error),
    ];
    controller.abort();
    expect((await Promise.all(outcomes)).map(({ code }) => code)).toEqual(['ABORTED', 'ABORTED']);
  });
});

describe('the stream', () => {
  it('counts and hashes what has been taken from it', async () => {
    const data = noise(100_000);
    const stream = await bucketWith(data).fs.openURL(URL, { hash: 'sha256' });
    expect(stream.object).toMatchObject({ url: URL, name: 'file', size: 100_000 });
    await once(stream, 'readable');
    stream.read(10);
    expect([stream.bytesRead, stream.digest()]).toEqual([10, sha256(data.subarray(0, 10))]);
    await buffer(stream);
    expect([stream.bytesRead, stream.digest()]).toEqual([100_000, sha256(data)]);
  });

  it('starts where a function of the object says', async () => {
    const { fs } = bucketWith('0123456789');
    expect(String(await fs.download(URL, { start: ({ size }) => size - 3 }))).toBe('789');
    await expect(fs.download(URL, { start: () => -1 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('checks a checksum before modifiers, and shows both digests', async () => {
    const { fs } = bucketWith('abc');
    const modify = async function* (body) {
      for await (const chunk of body) yield String(chunk).toUpperCase();
    };
    expect(String(await fs.download(URL, { checksum: `SHA256:${sha256('abc').toUpperCase()}`, modify }))).toBe('ABC');
    const dir = tempDir();
    const error = await fs.copy(URL, dir, { checksum: `sha256:${sha256('x')}`, resume: true }).catch((error) => error);
    expect(error.code).toBe('CHECKSUM_MISMATCH');
    expect(error.message).toMatch(new RegExp(`${sha256('x')}.*${sha256('abc')}`));
    expect(readdirSync(dir)).toEqual([]);
  });

  it('refuses a download past the limit, also of unknown size', async () => {
    const { fs, hooks } = bucketWith(noise(1000));
    await expect(fs.download(URL, { limits: { download: 999 } })).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    hooks.read = async () => ({ entry: { type: 'file' }, offset: 0, ranged: false, body: chunked(noise(1000)) });
    await expect(fs.download(URL, { limits: { download: 999 } })).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(await fs.download(URL, { limits: { download: 1000 } })).toHaveLength(1000);
  });
});
