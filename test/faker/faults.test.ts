import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createFaker, createFaultyService } from '../../faker/index.js';
import { StorageError } from '../../index.js';
import { until } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { codeOf, fakerWith, ROOTS, small, textsOf } from './support.js';

const TEXT = 'abcdefghijklmnopqrstuvwxyz0123456789ABCD';
const URL_A = 's3://bucket/data/a';

async function readUntilError(stream) {
  const chunks = [];
  const error = await (async () => {
    for await (const chunk of stream) chunks.push(chunk);
  })().catch((thrown) => thrown);
  return { data: Buffer.concat(chunks), code: error?.code };
}

describe.each(Object.entries(ROOTS))('in %s', (store, root) => {
  const url = `${root}a`;

  it('fails an upload, an open and a reader', async () => {
    const fs = await fakerWith(root, { a: TEXT });
    fs.fail({ operation: 'write', url });
    await expect(fs.upload(url, 'x')).rejects.toMatchObject({ code: 'UNAVAILABLE', operation: 'upload' });
    const opening = fs.fail({ operation: 'read', url, error: 'PERMISSION_DENIED' });
    expect([await codeOf(fs.openURL(url)), opening.hits]).toEqual(['PERMISSION_DENIED', 1]);
    opening.remove();
    fs.fail({ operation: 'read', url, afterBytes: 7 });
    expect(await readUntilError(await fs.openURL(url))).toEqual({ data: Buffer.from('abcdefg'), code: 'UNAVAILABLE' });
  });

  it.each([{ part: 2 }, { afterBytes: 16 }, { afterBytes: 31 }])('strikes one part alone for %o', async (place) => {
    const fs = small();
    const fault = fs.fail({ operation: 'write', times: 1, ...place });
    await fs.upload(url, TEXT);
    expect([fault.hits, fs.calls.filter((call) => call.fault).map(({ part }) => part)]).toEqual([1, [2]]);
    expect(`${await fs.download(url)}`).toBe(TEXT);
  });

  it('catches a flipped byte only where the real store would', async () => {
    const fs = await fakerWith(root, { a: TEXT });
    const flipped = Buffer.from(TEXT).map((byte, index) => (index === 3 ? ~byte : byte));
    const reading = fs.fail({ effect: 'corrupt', afterBytes: 3 });
    expect(await fs.download(url).catch(({ code }) => code)).toEqual(store === 'gs' ? 'CHECKSUM_MISMATCH' : flipped);
    expect(await codeOf(fs.download(url, { checksum: `sha256:${sha256(TEXT)}` }))).toBe('CHECKSUM_MISMATCH');
    reading.remove();
    fs.fail({ operation: 'write', effect: 'corrupt', afterBytes: 3, times: 1 });
    const data = Buffer.from(TEXT);
    await fs.upload(url, data);
    expect(await fs.download(url)).toEqual(['s3', 'gs', 'az'].includes(store) ? data : flipped);
    expect(`${data}`).toBe(TEXT);
  });

  it('replaces an object mid-read: a stream fails, and a download starts again', async () => {
    const fs = await fakerWith(root, { a: TEXT });
    fs.fail({ effect: 'replace', afterBytes: 5, times: 1 });
    expect(await readUntilError(await fs.openURL(url))).toEqual({ data: Buffer.from('abcde'), code: 'SOURCE_CHANGED' });
    fs.fail({ effect: 'replace', data: 'fresh content' });
    expect(`${await fs.download(url)}`).toBe('fresh content');
  });

  it.each(['copy', 'move'])('fires a read or write fault in a %s within the store', async (method) => {
    const fs = await fakerWith(root, { 'in/a': TEXT });
    for (const [operation, path] of [
      ['read', 'in/a'],
      ['write', 'out/a'],
    ]) {
      const fault = fs.fail({ operation, url: root + path, error: 'PERMISSION_DENIED' });
      expect(await codeOf(fs[method](`${root}in/a`, `${root}out/a`))).toBe('PERMISSION_DENIED');
      if (store !== 'http') expect(await codeOf(fs[method](`${root}in`, `${root}out`))).toBe('PERMISSION_DENIED');
      fault.remove();
    }
    expect([await fs.exists(`${root}in/a`), await fs.exists(`${root}out/a`)]).toEqual([true, false]);
  });
});

describe('a position in a read', () => {
  const DATA = noise(300_000);

  it.each([{}, { chunkSize: 7000 }, { chunkSize: 50_000, chunks: 2 }, { start: 100_000 }])(
    'is exact under %o',
    async (tuning) => {
      for (const error of ['UNAVAILABLE', 'PERMISSION_DENIED']) {
        const fs = await fakerWith(ROOTS.s3, { a: DATA }, { minPartSize: undefined });
        fs.fail({ afterBytes: 210_000, error });
        const { data, code } = await readUntilError(await fs.openURL(URL_A, tuning));
        const wanted = DATA.subarray(tuning.start, 210_000);
        expect([code, data.length, data.equals(wanted)]).toEqual([error, wanted.length, true]);
      }
    },
  );

  it('spares a read that does not reach it', async () => {
    const fs = await fakerWith(ROOTS.s3, { a: TEXT, b: 'short' });
    const fault = fs.fail({ afterBytes: 5 });
    const reads = [fs.download(URL_A, { size: 5 }), fs.download(URL_A, { start: 38 }), fs.download(`${ROOTS.s3}b`)];
    expect([(await Promise.all(reads)).map(String), fault.hits]).toEqual([['abcde', 'CD', 'short'], 0]);
  });

  it('resumes a body that ends early, and fails if it always does', async () => {
    const fs = await fakerWith(ROOTS.s3, { a: TEXT });
    fs.fail({ effect: 'truncate', afterBytes: 9, times: 1 });
    expect(`${await fs.download(URL_A)}`).toBe(TEXT);
    expect(fs.calls[1].range.start).toBe(9);
    fs.fail({ effect: 'truncate' });
    expect(await codeOf(fs.download(URL_A))).toBe('UNAVAILABLE');
  });

  it('leaves a partial file that the next copy resumes', async () => {
    const fs = await fakerWith(ROOTS.s3, { a: TEXT });
    const fault = fs.fail({ operation: 'read', afterBytes: 20 });
    expect(await codeOf(fs.copy(URL_A, '/a', { resume: true }))).toBe('UNAVAILABLE');
    fault.remove();
    await fs.copy(URL_A, '/a', { resume: true });
    expect(fs.calls.findLast(({ operation }) => operation === 'read').range.start).toBe(20);
    expect(await textsOf(fs, '/')).toEqual({ a: TEXT });
  });
});

describe('a download in place', () => {
  it('ends on an abort though the disk hangs, and leaves nothing', async () => {
    const [fs, controller] = [await fakerWith(ROOTS.s3, { a: TEXT }, { chunkSize: 10 }), new AbortController()];
    const hang = fs.fail({ part: 2, effect: 'latency', delay: Infinity });
    const copied = codeOf(fs.copy(URL_A, '/a', { signal: controller.signal }));
    await until(() => hang.hits > 0);
    controller.abort();
    expect([await copied, await textsOf(fs, '/')]).toEqual(['ABORTED', {}]);
  });

  it.each([{ part: 2 }, { effect: 'lost-reply' }])(
    'retries a write that meets %o, and blames the destination',
    async (failure) => {
      const fs = await fakerWith(ROOTS.s3, { a: TEXT }, { chunkSize: 10 });
      const passing = fs.fail({ operation: 'write', times: 1, ...failure });
      await fs.copy(URL_A, '/a');
      expect([passing.hits, await textsOf(fs, '/')]).toEqual([1, { a: TEXT }]);
      fs.fail({ operation: 'write', ...failure });
      await expect(fs.copy(URL_A, '/b')).rejects.toMatchObject({ code: 'UNAVAILABLE', url: 'file:///b' });
    },
  );
});

describe('counting', () => {
  it('lets `skip` requests through, then strikes `times`', async () => {
    const fs = await fakerWith(ROOTS.s3, { a: TEXT }, { retries: 0 });
    const fault = fs.fail({ operation: 'stat', skip: 1, times: 2 });
    const codes = [];
    for (let round = 0; round < 4; round++) codes.push(await codeOf(fs.stat(URL_A)));
    expect([codes, fault.hits]).toEqual([['success', 'UNAVAILABLE', 'UNAVAILABLE', 'success'], 2]);
  });

  it('spends one fault at a time', async () => {
    const fs = small();
    const faults = [fs.fail({ times: 2 }), fs.fail({ effect: 'stall', times: 1 })];
    await fs.upload(URL_A, 'x');
    expect([faults.map(({ hits }) => hits), fs.calls.map(({ error }) => error)]).toEqual([
      [2, 1],
      ['UNAVAILABLE', 'UNAVAILABLE', 'TIMEOUT', undefined],
    ]);
  });

  it('fails a later page, and one key of a batch', async () => {
    const fs = await fakerWith(ROOTS.s3, { a: '', b: '', c: '', d: '', e: '' });
    const paging = fs.fail({ operation: 'list', skip: 2 });
    expect(await codeOf(fs.list(ROOTS.s3))).toBe('UNAVAILABLE');
    paging.remove();
    fs.fail({ operation: 'delete', url: 'c', error: 'PERMISSION_DENIED' });
    await expect(fs.delete(ROOTS.s3, { recursive: true, continueOnError: true })).rejects.toMatchObject({
      failures: [{ url: `${ROOTS.s3}c` }],
    });
    expect(await textsOf(fs, ROOTS.s3)).toEqual({ c: '' });
  });
});

describe('url', () => {
  it.each([
    ['s3://bucket/a', 's3://bucket/a', 's3://bucket/ab'],
    ['s3://bucket/a[1]?#', 's3://bucket/a[1]?#', 's3://bucket/a'],
    ['s3://bucket/d/', 's3://bucket/d/e/f', 's3://bucket/dd'],
    ['s3://bucket/*.csv', 's3://bucket/a.csv', 's3://bucket/d/a.csv'],
    ['s3://*/**', 's3://any/.d/a', 'gs://any/a'],
    ['s3://**', 's3://any/d/a', 'gs://any/a'],
    ['*.{csv,tsv}', '/d/a.tsv', '/d/a.txt'],
    ['**/tmp/*', 'gs://bucket/x/tmp/a', 'gs://bucket/x/a'],
    ['./out/*.txt', 'out/a b.txt', '/out/a.txt'],
    ['/a b', 'file:///a%20b', '/a'],
    [new URL('file:///a%20b'), '/a b', '/a'],
    ['scp://host/a', 'scp://me:secret@host/a', 'scp://other/a'],
    ['https://*.example.com/{a,b}', 'https://cdn.example.com/b?sig=1', 'https://example.com/a'],
    ['https://example.com/a?page=2', 'https://example.com/a?page=2', 'https://example.com/a?page=3'],
    ['/a.zip/zip://localhost/*.txt', '/a.zip/zip://x.txt', '/a.zip/zip://x.bin'],
    [(url) => url.endsWith('/a'), 'gs://bucket/a', 'gs://bucket/b'],
  ])('%s takes %s and not %s', async (url, taken, spared) => {
    const fs = small();
    fs.fail({ operation: 'write', url, error: 'PERMISSION_DENIED' });
    expect([await codeOf(fs.upload(taken, 'x')), await codeOf(fs.upload(spared, 'x'))]).toEqual([
      'PERMISSION_DENIED',
      'success',
    ]);
  });
});

describe.each(['zip', 'tar'])('a %s archive', (format) => {
  const [file, inside] = [`s3://bucket/a.${format}`, `s3://bucket/a.${format}/${format}://localhost/`];
  const archive = () => fakerWith(inside, { a: TEXT, b: 'b' }, { minPartSize: undefined });

  it.each([{ url: file }, { url: 's3://bucket/**' }, {}])(
    'retries a fault on its own file, aimed by %o',
    async (aim) => {
      const fs = await archive();
      const fault = fs.fail({ operation: 'read', times: 2, ...aim });
      expect([`${await fs.download(`${inside}a`)}`, fault.hits]).toEqual([TEXT, 2]);
      expect(new Set(fs.calls.map(({ url }) => url))).toEqual(new Set([file]));
    },
  );

  it.each(['error', 'truncate'])('fails one entry with the effect %s, read alone or in one pass', async (effect) => {
    const fs = await archive();
    fs.fail({ operation: 'read', url: `${inside}a`, afterBytes: 3, effect });
    expect(await readUntilError(await fs.openURL(`${inside}a`))).toEqual({
      data: Buffer.from('abc'),
      code: 'UNAVAILABLE',
    });
    expect(await codeOf(fs.copy(inside, '/out', { continueOnError: true }))).toBe('INCOMPLETE');
    expect(await textsOf(fs, '/out')).toEqual({ b: 'b' });
  });

  it('stays as it was when the write or removal of an entry fails', async () => {
    const fs = await archive();
    fs.fail({ operation: 'write', url: `${inside}c`, afterBytes: 1 });
    fs.fail({ operation: 'delete', url: `${inside}a` });
    const edits = [
      await codeOf(fs.upload(`${inside}c`, 'cc')),
      await codeOf(fs.delete(`${inside}a`)),
      await codeOf(fs.move(`${inside}a`, `${inside}z`)),
    ];
    expect([edits, await textsOf(fs, inside)]).toEqual([Array(3).fill('UNAVAILABLE'), { a: TEXT, b: 'b' }]);
  });
});

describe('work that the store does by itself', () => {
  it('stays there while no fault waits for its bytes', async () => {
    const fs = await fakerWith('/', { a: TEXT });
    fs.fail({ operation: 'read', url: '/other' });
    await fs.copy('/a', '/b');
    await fs.move('/b', '/c');
    const changes = fs.calls.filter(({ operation }) => operation !== 'stat');
    expect(changes).toEqual([
      { operation: 'copy', url: 'file:///a', to: 'file:///b' },
      { operation: 'move', url: 'file:///b', to: 'file:///c' },
    ]);
  });

  it.each(['copy', 'move'])('fails as a %s, by either URL', async (operation) => {
    for (const url of ['/d/a', '/e/a']) {
      const fs = await fakerWith('/', { 'd/a': TEXT });
      fs.fail({ operation, url });
      expect([await codeOf(fs[operation]('/d', '/e')), await textsOf(fs, '/')]).toEqual([
        'UNAVAILABLE',
        { 'd/a': TEXT },
      ]);
    }
  });

  it('is streamed in place of a copy in parts', async () => {
    const fs = createFaker({ s3: { maxCopySize: 5 * 2 ** 20 } });
    await fs.upload(URL_A, Buffer.alloc(5 * 2 ** 20 + 1));
    await fs.copy(URL_A, 's3://bucket/b');
    expect(fs.calls.filter(({ operation }) => operation === 'copy').map(({ part }) => part)).toEqual([1, 2]);
    fs.fail({ operation: 'write', part: 2 });
    expect([await codeOf(fs.copy(URL_A, 's3://bucket/c')), fs.pendingUploads]).toEqual(['UNAVAILABLE', []]);
  });
});

describe('time', () => {
  it('passes at once, even under fake timers that never move', async () => {
    const fs = small({ retryDelay: 60_000 });
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const delays = [];
    const onRetry = ({ delay }) => delays.push(delay);
    const throttling = fs.fail({ operation: 'write', effect: 'throttle', delay: 600_000, part: 2, times: 3 });
    await fs.upload(URL_A, TEXT, { onRetry });
    expect([throttling.hits, delays]).toEqual([3, [600_000, 600_000, 600_000]]);
    const stall = fs.fail({ effect: 'stall' });
    expect([await codeOf(fs.stat(URL_A)), stall.hits]).toEqual(['TIMEOUT', 6]);
  });

  it('does not hold a throttled write behind a read of the same store', async () => {
    const inside = 's3://bucket/a.tar/tar://localhost/';
    const fs = await fakerWith(inside, { a: noise(300_000) }, { minPartSize: 50_000 });
    vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval'] });
    onTestFinished(() => void vi.useRealTimers());
    const throttling = fs.fail({ operation: 'write', effect: 'throttle', times: 1 });
    await fs.upload(`${inside}b`, 'b');
    expect([throttling.hits, `${await fs.download(`${inside}b`)}`]).toEqual([1, 'b']);
  });

  it('lets a timer end endless retries', async () => {
    const fs = small({ retries: Infinity });
    fs.fail();
    expect(await codeOf(fs.stat(URL_A, { signal: AbortSignal.timeout(5) }))).toBe('ABORTED');
  });

  it('holds a request back for its latency, or until it is aborted', async () => {
    const fs = small();
    const [order, controller] = [[], new AbortController()];
    fs.fail({ url: 'slow', effect: 'latency', delay: 20 });
    fs.fail({ operation: 'write', url: 'stuck', effect: 'latency', delay: Infinity });
    const stuck = codeOf(fs.upload('s3://bucket/stuck', 'x', { signal: controller.signal }));
    await Promise.all(
      ['slow', 'fast'].map((name) => fs.upload(`s3://bucket/${name}`, 'x').then(() => order.push(name))),
    );
    controller.abort();
    expect([order, await stuck, await fs.exists('s3://bucket/stuck')]).toEqual([['fast', 'slow'], 'ABORTED', false]);
  });
});

describe('errors', () => {
  it('gives each hit its own error, with the one that was set as its cause', async () => {
    const fs = small();
    const [ours, plain] = [new StorageError('LIMIT_EXCEEDED', 'over quota'), new RangeError('boom')];
    fs.fail({ url: 's3://**', error: ours });
    fs.fail({ url: 'gs://**', error: plain });
    for (const url of [URL_A, 's3://bucket/b']) {
      await expect(fs.upload(url, 'x')).rejects.toMatchObject({
        code: 'LIMIT_EXCEEDED',
        message: `${url}: over quota`,
        cause: ours,
      });
    }
    await expect(fs.stat('gs://bucket/a')).rejects.toMatchObject({ code: 'UNKNOWN', cause: plain });
  });

  it('applies a write whose reply is lost', async () => {
    const fs = small({ retries: 0 });
    fs.fail({ effect: 'lost-reply' });
    expect([await codeOf(fs.upload(URL_A, TEXT)), `${await fs.download(URL_A)}`]).toEqual(['UNAVAILABLE', TEXT]);
  });

  it('loses an upload over HTTP with its part, as that is one request', async () => {
    const fs = small();
    fs.fail({ part: 2, times: 1 });
    expect(await codeOf(fs.upload(`${ROOTS.http}a`, Readable.from([TEXT])))).toBe('UNAVAILABLE');
  });

  it.each([
    [{ operaton: 'read' }, /did you mean "operation"/],
    [{ operation: 'upload' }, /"operation" must be/],
    [{ error: 'ENOENT' }, /"error" must be/],
    [{ times: -1 }, /"times" must be/],
    [{ url: 's3:/bucket' }, /two slashes/],
    [{ operation: 'read', part: 1 }, /never strike a read/],
    [{ operation: 'list', effect: 'corrupt' }, /never strike a list/],
    [{ effect: 'replace', part: 1 }, /"part" is for writes/],
    [{ effect: 'stall', error: 'NOT_FOUND' }, /"error" is not for/],
  ])('refuses %o', (fault, message) => {
    expect(() => small().fail(fault)).toThrow(message);
  });
});

describe('the log', () => {
  it('has each request, with no secret', async () => {
    const fs = small();
    fs.fail({ part: 2, error: 'PERMISSION_DENIED' });
    await codeOf(fs.upload('scp://me:secret@host/a', TEXT.slice(0, 20)));
    expect(JSON.stringify(fs.calls)).not.toContain('secret');
    expect(fs.calls.map(({ url: _, ...call }) => call)).toEqual([
      { operation: 'write', step: 'start' },
      { operation: 'write', step: 'part', part: 1, size: 16 },
      { operation: 'write', step: 'part', part: 2, size: 4, fault: 'error', error: 'PERMISSION_DENIED' },
      { operation: 'write', step: 'abort' },
    ]);
  });

  it('shows an upload as pending until it is aborted', async () => {
    const fs = small();
    const writer = fs.writer(URL_A);
    writer.write(TEXT);
    await until(() => fs.pendingUploads.includes(URL_A));
    await once(writer.destroy(), 'close');
    expect(fs.pendingUploads).toEqual([]);
  });
});

it('strikes a real store, whose files reset() leaves alone', async () => {
  const [fs, dir] = [createFaultyService({ retryDelay: 1 }), tempDir()];
  await fs.upload(`${dir}/a`, 'old');
  const fault = fs.fail({ operation: 'write', url: `${dir}/`, part: 2 });
  expect([await codeOf(fs.upload(`${dir}/a`, noise(1_100_000))), fault.hits]).toEqual(['UNAVAILABLE', 6]);
  fs.reset();
  expect([readdirSync(dir), readFileSync(`${dir}/a`, 'utf8')]).toEqual([['a'], 'old']);
});
