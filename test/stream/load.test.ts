import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService, resilient } from '../../index.js';
import { createArchives } from '../../managers/archive/index.js';
import { stagingName } from '../../src/core/staging-name.js';
import { assembleService } from '../../src/service/service.js';
import { MemoryBudget } from '../../src/stream/budget.js';
import { fail, testBucket } from '../support/bucket.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const PART = 1_000_000;
const SETTINGS = { capabilities: { parts: { minSize: PART } }, options: { limits: { memory: 4 * PART } } };

/** Uploads that send `size` bytes and then wait for `finish`. */
function stalled(fs, count, size) {
  const streams = Array.from({ length: count }, () => new PassThrough());
  const uploads = streams.map((stream, index) => fs.upload(`test://b/slow-${index}`, stream).catch((error) => error));
  const taken = streams.map((stream, index) => new Promise((resolve) => stream.write(noise(size, index), resolve)));
  const finish = () => {
    for (const stream of streams) stream.end('end');
    return Promise.all(uploads);
  };
  return { taken: Promise.all(taken), finish };
}

describe('uploads that wait on their users', () => {
  it('hold up no other, stay within the limit, and end with the right bytes', async () => {
    const { fs, put, content } = testBucket(SETTINGS);
    const held = new Set();
    let most = 0;
    const { hold, release, send } = MemoryBudget.prototype;
    vi.spyOn(MemoryBudget.prototype, 'hold').mockImplementation(async function (wish) {
      const buffer = await hold.call(this, wish);
      most = Math.max(
        most,
        [...held.add(buffer)].reduce((sum, { length }) => sum + length, 0),
      );
      return buffer;
    });
    vi.spyOn(MemoryBudget.prototype, 'release').mockImplementation(function (holder, buffers) {
      for (const buffer of buffers) held.delete(buffer);
      release.call(this, holder, buffers);
    });
    vi.spyOn(MemoryBudget.prototype, 'send').mockImplementation(function (holder, buffer) {
      const sent = send.call(this, holder, buffer);
      return (isReusable) => held.delete(buffer) && sent(isReusable);
    });
    onTestFinished(() => vi.restoreAllMocks());

    const slow = stalled(fs, 30, 1.7 * PART);
    await slow.taken;
    put('source', noise(3 * PART));
    await fs.upload('test://b/small', noise(100_000));
    await fs.copy('test://b/source', 'test://b/copy');
    await fs.upload('test://b/stream', await fs.openURL('test://b/source'));
    await slow.finish();
    expect(['copy', 'stream'].map((key) => sha256(content(key)))).toEqual(Array(2).fill(sha256(noise(3 * PART))));
    for (let index = 0; index < 30; index++) {
      expect(sha256(content(`slow-${index}`))).toBe(
        sha256(Buffer.concat([noise(1.7 * PART, index), Buffer.from('end')])),
      );
    }
    expect([held.size, most <= 4 * PART]).toEqual([0, true]);
  });

  it('end in LIMIT_EXCEEDED, not in a hang, where no temporary file can be made', async () => {
    vi.stubEnv('TMPDIR', `${tempDir()}/missing`);
    onTestFinished(() => vi.unstubAllEnvs());
    const { fs } = testBucket(SETTINGS);
    const slow = stalled(fs, 8, 0.9 * PART);
    await slow.taken;
    const outcome = await fs.upload('test://b/other', noise(2 * PART)).catch((error) => error);
    expect([outcome, ...(await slow.finish())]).toContainEqual(expect.objectContaining({ code: 'LIMIT_EXCEEDED' }));
  });
});

describe('a buffer', () => {
  it('of a part that was sent again is never reused, as the first request may still be reading it', async () => {
    const { fs, hooks, calls } = testBucket({ ...SETTINGS, options: { limits: { memory: 1 } } });
    const data = noise(6 * PART);
    hooks.put = (next) => (calls('put').length === 1 ? fail() : next());
    await fs.upload('test://b/a', data);
    // That part may have been the last to go, so other bytes now take whatever is pooled.
    await fs.upload('test://b/b', noise(6 * PART, 2));
    expect(sha256(calls('put')[0][0].data)).toBe(sha256(data.subarray(0, PART)));
  });

  async function* refilled(data) {
    const buffer = Buffer.alloc(1000);
    for (let start = 0; start < data.length; start += 1000) yield data.copy(buffer, 0, start) && buffer;
  }

  it('may be refilled on its way to a store that takes no parts', async () => {
    const { fs, manager, content } = testBucket({ capabilities: { parts: undefined } });
    manager.startUpload = undefined;
    const data = noise(50_000);
    await fs.upload('test://b/a', refilled(data));
    expect(sha256(content('a'))).toBe(sha256(data));
  });

  it('may be refilled by a Node stream, while a slow modifier has its last chunk', async () => {
    const { fs, content } = testBucket();
    const data = noise(20_000);
    async function* modify(body) {
      for await (const chunk of body) yield await new Promise((resolve) => setImmediate(resolve, chunk));
    }
    await fs.upload('test://b/a', Readable.from(refilled(data), { highWaterMark: 0 }), { modify });
    expect(sha256(content('a'))).toBe(sha256(data));
  });

  it('may be refilled by a manager, a web stream and a source of resilient', async () => {
    const { fs, hooks, put, content } = testBucket();
    const data = noise(50_000);
    put('a', data);
    hooks.read = async (next) => ({ ...(await next()), body: refilled(data) });
    const chunks = refilled(data);
    const pull = async (controller) =>
      chunks.next().then(({ value }) => (value ? controller.enqueue(value) : controller.close()));
    await fs.upload('test://b/web', new ReadableStream({ pull }, { highWaterMark: 0 }));
    const streams = [await fs.openURL('test://b/a'), resilient(() => refilled(data))];
    const read = await Promise.all(streams.map(async (stream) => Buffer.concat(await stream.toArray())));
    expect([...read, content('web')].map(sha256)).toEqual(Array(3).fill(sha256(data)));
  });
});

describe('edits of one archive within a service', () => {
  it.each(['/a.zip/zip://localhost/', 's3://b/a.tgz/tar://localhost/', 'https://h/a.zip/zip://localhost/'])(
    'wait their turn: %s',
    async (root) => {
      const fs = createFaker();
      await fs.upload(`${root}gone`, 'x');
      await fs.upload('/source', 'x');
      const writers = ['w1', 'w2'].map((name) => fs.writer(root + name));
      for (const writer of [...writers, ...writers]) await new Promise((resolve) => writer.write('x', resolve));
      const uploader = fs.uploader(root);
      await Promise.all([
        ...['a', 'b'].map((name) => fs.upload(root + name, name)),
        ...writers.map((writer) => finished(writer.end())),
        uploader.add('u', 'x').then(() => uploader.close()),
        fs.copy('/source', `${root}copied`),
        fs.create(`${root}created`),
        fs.delete(`${root}gone`),
      ]);
      expect((await fs.list(root)).map(({ path }) => path)).toEqual(['a', 'b', 'copied', 'created', 'u', 'w1', 'w2']);
    },
  );
});

/** A test bucket whose waits take no time, and are added up. */
function hurried(options) {
  const bucket = testBucket({ capabilities: { parts: { minSize: 1000 } } });
  const clock = { waited: 0 };
  const sleep = async (milliseconds) => {
    clock.waited += milliseconds;
    await new Promise(setImmediate);
  };
  const fs = assembleService({ stores: [], archives: createArchives(), sleep }, options);
  fs.register('test', () => bucket.manager);
  return { ...bucket, fs, clock };
}
const reset = () => fail('UNAVAILABLE', { disconnected: true });

describe('an outage', () => {
  const upload = async (options, lasts, { after = 'startUpload' } = {}) => {
    const { fs, hooks, clock, calls } = hurried(options);
    hooks[after === 'nothing' ? 'startUpload' : 'commit'] = (next) => (clock.waited < lasts ? reset() : next());
    const outcome = await fs.upload('test://b/a', noise(2500)).then(
      () => 'stored',
      ({ code }) => code,
    );
    return [outcome, calls('commit').length + calls('startUpload').length];
  };

  it('of a minute is ridden out by a call that has made progress, but not one for good', async () => {
    expect([(await upload({}, 61_000))[0], (await upload({}, Infinity))[0]]).toEqual(['stored', 'UNAVAILABLE']);
  });

  it('is not waited for under explicit retries, or by a host that was never there', async () => {
    expect(await upload({ retries: 5 }, 61_000)).toEqual(['UNAVAILABLE', 7]);
    expect(await upload({}, 61_000, { after: 'nothing' })).toEqual(['UNAVAILABLE', 6]);
  });

  it('that keeps an upload from cleaning up is named, and made good later', async () => {
    const { fs, hooks, uploads } = hurried({ retries: 0 });
    Object.assign(hooks, { put: reset, abort: reset });
    await expect(fs.upload('test://b/a', noise(2500))).rejects.toThrow(
      'could not remove the unfinished upload test://b/a',
    );
    hooks.abort = undefined;
    expect(uploads.size).toBe(1);
    await fs.close();
    expect(uploads.size).toBe(0);
  });
});

describe('bandwidth', () => {
  /** The seconds that `work` would take, on a clock that only waits move. */
  async function secondsOf(options, work) {
    const bucket = testBucket({ capabilities: { parts: { minSize: 100_000 } } });
    let now = 1e6;
    vi.spyOn(performance, 'now').mockImplementation(() => now);
    onTestFinished(() => vi.restoreAllMocks());
    const sleep = async (milliseconds) => {
      const until = now + milliseconds;
      await new Promise(setImmediate);
      now = Math.max(now, until);
    };
    const fs = assembleService({ stores: [], archives: createArchives(), sleep }, options);
    fs.register('test', () => bucket.manager);
    bucket.put('a', noise(1e6));
    await work(fs);
    return Math.round((now - 1e6) / 1000);
  }
  const several = (options) => (fs) =>
    Promise.all([
      fs.download('test://b/a', options),
      fs.upload('test://b/b', noise(1e6), options),
      fs.copy('test://b/a', 'test://b/c', options),
    ]);

  it("of a service is shared by its calls, and counts a copy's bytes once", async () => {
    expect(await secondsOf({ bandwidth: 100_000 }, several({}))).toBe(30);
  });

  it('of a call is its own', async () => {
    expect(await secondsOf({}, (fs) => fs.copy('test://b/a', 'test://b/c', { bandwidth: 100_000 }))).toBe(10);
    expect(await secondsOf({}, (fs) => fs.download('test://b/a', { bandwidth: 100_000 }))).toBe(10);
  });
});

it('shows the progress of an upload within its one part', async () => {
  const server = createServer((request, response) => request.resume().on('end', () => response.writeHead(201).end()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const totals = new Set();
  await createService().upload(`http://127.0.0.1:${server.address().port}/a`, noise(1e6), {
    onProgress: ({ bytes }) => totals.add(bytes),
  });
  expect([totals.size > 10, Math.max(...totals)]).toEqual([true, 1e6]);
});

describe('our own temporary files', () => {
  /** A staging name of a process that has ended. */
  async function abandonedName(name) {
    const child = spawn(process.execPath, ['-e', '']);
    await once(child, 'close');
    const mark = Number.parseInt(stagingName(name).slice(-16, -4), 16) + (child.pid - process.pid) * 2 ** 14;
    return `${stagingName(name).slice(0, -16)}${mark.toString(16).padStart(12, '0')}.tmp`;
  }

  it('are never copied, and neither is a partial download', async () => {
    const files = { a: '1', 'mine.partial': 'user', 'mine.partial.afs': 'user', '.afs-notes': 'user' };
    const litter = {
      [stagingName('a')]: 'half',
      [`${stagingName('d')}/f`]: 'half',
      'x.partial': 'half',
      'x.partial.afs': '{"format":"afs-partial","version":1}\n',
    };
    const to = tempDir();
    await createService().copy(diskTree({ ...files, ...litter }), to);
    expect(readTree(to)).toEqual(files);
  });

  it.each(['copy', 'sync'])('are removed by a %s if their writer has ended, and not while it lives', async (method) => {
    const [dead, live] = [await abandonedName('big'), stagingName('big')];
    const from = diskTree({ 'd/big': noise(2e6) });
    for (const [source, dest] of [
      ['', ''],
      ['/d/big', '/d/'],
    ]) {
      const to = diskTree({ [`d/${dead}`]: 'half', [`d/${live}`]: 'half' });
      await createService()[method](from + source, to + dest, method === 'sync' ? { delete: true } : {});
      expect(readdirSync(`${to}/d`).sort()).toEqual([live, 'big']);
    }
  });
});
