import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { createGzip, gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { chunked, fail, never, testBucket } from '../support/bucket.js';
import { noise, sha256 } from '../support/files.js';

const URL = 'test://b/file';

describe('parts', () => {
  it('are equal and complete, however the input is cut and whichever fail once', async () => {
    const property = fc.asyncProperty(
      fc.nat(8000),
      fc.integer({ min: 1, max: 3000 }),
      fc.uniqueArray(fc.nat(8)),
      async (length, step, failing) => {
        const { fs, hooks, content, uploads } = testBucket();
        const sizes = [];
        const toFail = new Set(failing);
        hooks.put = (next, { number, data, last }) => {
          sizes[number - 1] = last ? 'last' : data.length;
          return toFail.delete(number) ? fail() : next();
        };
        const data = noise(length);
        expect(await fs.upload(URL, chunked(data, step))).toMatchObject({ size: length });
        expect(content('file')).toEqual(data);
        expect(sizes).toEqual(length > 1000 ? [...Array(Math.ceil(length / 1000) - 1).fill(1000), 'last'] : []);
        expect(uploads.size).toBe(0);
      },
    );
    await fc.assert(property, {
      seed: 4,
      numRuns: 100,
      examples: [
        [0, 1, []],
        [1000, 7, []],
        [1001, 1000, []],
        [2000, 1000, [2]],
      ],
    });
  });

  it('grow to fit a known length into the limit, and say what to do for an unknown one', async () => {
    const { fs, calls, uploads } = testBucket({ capabilities: { parts: { minSize: 1000, maxCount: 4 } } });
    await fs.upload(URL, chunked(noise(10_000)), { size: 10_000 });
    expect(calls('put').map(([{ data }]) => data.length)).toEqual([2500, 2500, 2500, 2500]);
    await expect(fs.upload(URL, chunked(noise(10_000)))).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('partSize'),
    });
    expect(uploads.size).toBe(0);
  });

  it('are right when the producer reuses its buffer', async () => {
    const { fs, content } = testBucket();
    const reused = Buffer.alloc(700);
    async function* produce() {
      for (let index = 0; index < 5; index++) yield reused.fill(index);
    }
    await fs.upload(URL, produce());
    expect(content('file')).toEqual(Buffer.concat([0, 1, 2, 3, 4].map((index) => Buffer.alloc(700, index))));
  });
});

describe('a failed write leaves the old object and no upload', () => {
  async function* failing() {
    yield noise(5000);
    throw new Error('the producer broke');
  }
  async function* stuck() {
    yield noise(5000);
    await never();
  }
  async function* swallowing(body) {
    try {
      yield* body;
    } catch {}
  }
  const denied = () => fail('PERMISSION_DENIED');
  it.each([
    ['the producer throws', 'UNKNOWN', () => [failing()]],
    ['the producer throws behind a transform', 'UNKNOWN', () => [failing(), { modify: () => createGzip() }]],
    ['a modifier swallows the error', 'UNKNOWN', () => [failing(), { modify: swallowing }]],
    ['a file stream fails at once', 'UNKNOWN', () => [createReadStream('/no/such/file')]],
    ['the stream is short', 'INVALID_ARGUMENT', () => [chunked(noise(5000)), { size: 5001 }]],
    ['the stream is long', 'INVALID_ARGUMENT', () => [chunked(noise(5000)), { size: 4999 }]],
    ['the checksum differs', 'CHECKSUM_MISMATCH', () => [noise(5000), { checksum: `sha256:${sha256('')}` }]],
    ['the signal aborts a stuck producer', 'ABORTED', () => [stuck(), { signal: AbortSignal.timeout(30) }]],
    ['a part is denied while the producer is stuck', 'PERMISSION_DENIED', () => [stuck()], { put: denied }],
    ['the commit is denied', 'PERMISSION_DENIED', () => [noise(5000)], { commit: denied }],
    ['the data is a number', 'INVALID_ARGUMENT', () => [42]],
  ])('when %s', async (_, code, args, faults = {}) => {
    const { fs, hooks, put, content, uploads } = testBucket();
    put('file', 'old');
    Object.assign(hooks, faults);
    await expect(fs.upload(URL, ...args())).rejects.toMatchObject({ code });
    expect([String(content('file')), uploads.size]).toEqual(['old', 0]);
  });

  it('when the stream was read to its end before', async () => {
    const stream = Readable.from(['a']).resume();
    await once(stream, 'end');
    await expect(testBucket().fs.upload(URL, stream)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('when a writer is destroyed', async () => {
    const { fs, keys, uploads, calls } = testBucket();
    const writer = fs.writer(URL);
    await new Promise((resolve) => writer.write(noise(5000), resolve));
    await once(writer.destroy(), 'close');
    expect([keys(), uploads.size, calls('abort').length]).toEqual([[], 0, 1]);
  });
});

describe('data', () => {
  it.each([
    ['a string', () => 'héllo'],
    ['an ArrayBuffer', () => new TextEncoder().encode('héllo').buffer],
    ['a view', () => new DataView(new TextEncoder().encode('[héllo]').buffer, 1, 6)],
    ['a Blob', () => new Blob(['hé', 'llo'])],
    ['a web stream', () => new Blob(['héllo']).stream()],
    ['a Node stream', () => Readable.from(['hé', Buffer.from('llo')])],
  ])('may be %s', async (_, make) => {
    const { fs, content } = testBucket();
    expect(await fs.upload('test://b/a.txt', make())).toMatchObject({ size: 6, contentType: 'text/plain' });
    expect(String(content('a.txt'))).toBe('héllo');
  });

  it('is committed when a writer finishes', async () => {
    const { fs, content } = testBucket();
    const writer = fs.writer(URL, { modify: createGzip.bind(null, {}) });
    for (const chunk of ['a', '', 'b', noise(5000)]) writer.write(chunk);
    await finished(writer.end());
    expect(gunzipSync(content('file'))).toEqual(Buffer.concat([Buffer.from('ab'), noise(5000)]));
  });

  it('names the modifier that failed', async () => {
    const keep = (body) => body;
    const broken = () => fail('CORRUPT');
    await expect(testBucket().fs.upload(URL, 'a', { modify: [keep, broken] })).rejects.toThrow(
      'modifier 2 (broken) failed',
    );
  });
});

describe('a reply that is lost', () => {
  it('does not make a conditional write fail on its own success', async () => {
    const { fs, hooks, calls } = testBucket();
    hooks.write = async (next) => next().then((entry) => (calls('write').length === 1 ? fail() : entry));
    expect(await fs.upload(URL, 'mine', { ifAbsent: true })).toMatchObject({ version: 'v1' });
  });

  it("does not pass another's write off as ours", async () => {
    const { fs, hooks, calls, put } = testBucket();
    hooks.write = (next) => (calls('write').length === 1 ? fail(put('file', 'your') && 'TIMEOUT') : next());
    await expect(fs.upload(URL, 'mine', { ifAbsent: true })).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
  });

  it('starts a lost upload again if the data can be read again', async () => {
    const { fs, hooks, calls, content, uploads } = testBucket();
    hooks.commit = (next) => (calls('commit').length % 2 ? fail('UNAVAILABLE', { uploadLost: true }) : next());
    await fs.upload(URL, noise(3000));
    expect(content('file')).toEqual(noise(3000));
    await expect(fs.upload(URL, chunked(noise(3000)))).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(uploads.size).toBe(0);
  });
});

describe('the memory budget', () => {
  const settings = { capabilities: { parts: { minSize: 100_000 } }, options: { limits: { memory: 500_000 } } };

  it('bounds the parts of many transfers at once, and lets all finish', async () => {
    const { fs, hooks, put, content } = testBucket(settings);
    let held = 0;
    let most = 0;
    hooks.put = async (next, { data }) => {
      held += data.length;
      most = Math.max(most, held);
      await delay(1);
      held -= data.length;
      return next();
    };
    for (let index = 0; index < 20; index++) put(`in/${index}`, noise(700_000, index));
    await fs.copy('test://b/in', 'test://b/out', { chunkSize: 50_000 });
    expect(most).toBeLessThanOrEqual(500_000);
    for (let index = 0; index < 20; index++)
      expect(sha256(content(`out/${index}`))).toBe(sha256(noise(700_000, index)));
  });

  it('is not exhausted by readers that nobody drains', async () => {
    const { fs, put, content } = testBucket(settings);
    put('big', noise(2_000_000));
    const idle = await Promise.all(Array.from({ length: 10 }, () => fs.openURL('test://b/big', { chunkSize: 50_000 })));
    await Promise.all(idle.map((stream) => once(stream, 'readable')));
    await fs.upload(URL, await fs.openURL('test://b/big', { chunkSize: 50_000 }));
    expect(sha256(content('file'))).toBe(sha256(content('big')));
    for (const stream of idle) stream.destroy();
  });

  it('does not deadlock one loop that feeds more writers than it has parts for', async () => {
    const { fs, content } = testBucket(settings);
    const writers = Array.from({ length: 7 }, (_, index) => fs.writer(`test://b/${index}`));
    for (let round = 0; round < 3; round++) {
      for (const writer of writers) await new Promise((resolve) => writer.write(noise(40_000), resolve));
    }
    await Promise.all(writers.map((writer) => finished(writer.end())));
    expect(content('6')).toHaveLength(120_000);
  });
});
