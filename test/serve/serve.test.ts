import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { serve } from '../../src/serve/index.js';
import { folder } from '../cli/support.js';

const FILES = {
  'a.txt': '0123456789',
  empty: '',
  'docs/index.html': '<p>docs',
  'odd/<b>&"a b%#?.bin': 'odd',
};

const getter =
  (handler) =>
  async (path, headers = {}, method = 'GET') => {
    const response = await handler(new Request(`http://localhost${path}`, { method, headers }));
    return { status: response.status, ...Object.fromEntries(response.headers), body: await response.text() };
  };

describe.each(['/srv/site', 's3://bucket/site', 'gs://bucket', 's3://bucket/site.zip/zip://', '/site.tgz/tar://in'])(
  '%s',
  (base) => {
    async function setUp(options?) {
      const fs = createFaker();
      for (const [path, data] of Object.entries(FILES))
        await fs.upload(`${base.replace(/(?<!\/)$/, '/')}${path}`, data);
      return getter(serve(fs, base, options));
    }

    it('answers GET and HEAD, and nothing else', async () => {
      const get = await setUp();
      const whole = await get('/a.txt');
      expect(whole).toMatchObject({
        status: 200,
        body: '0123456789',
        'content-length': '10',
        'accept-ranges': 'bytes',
      });
      expect(whole['content-type']).toMatch(/^text\/plain/);
      expect(await get('/a.txt', {}, 'HEAD')).toEqual({ ...whole, body: '' });
      expect(await get('/empty', { range: 'bytes=-5' })).toMatchObject({ status: 200, 'content-length': '0' });
      expect(await get('/a.txt', {}, 'DELETE')).toMatchObject({ status: 405, allow: 'GET, HEAD' });
      for (const path of ['/nope', '/a.txt/', '/a.txt/b', '/odd/'])
        expect([path, (await get(path)).status]).toEqual([path, 404]);
      expect((await get('/%zz')).status).toBe(400);
    });

    it('answers ranges', async () => {
      const get = await setUp();
      for (const [range, ...expected] of [
        ['2-4', 206, 'bytes 2-4/10', '234'],
        ['7-', 206, 'bytes 7-9/10', '789'],
        [`7-${'9'.repeat(30)}`, 206, 'bytes 7-9/10', '789'],
        ['-2', 206, 'bytes 8-9/10', '89'],
        ['-20', 206, 'bytes 0-9/10', '0123456789'],
        ['10-', 416, 'bytes */10', ''],
        ['11-12', 416, 'bytes */10', ''],
        ['-0', 416, 'bytes */10', ''],
        ['4-2', 200, undefined, '0123456789'],
        ['0-1,4-5', 200, undefined, '0123456789'],
      ]) {
        const reply = await get('/a.txt', { range: `bytes=${range}` });
        expect([range, reply.status, reply['content-range'], reply.body]).toEqual([range, ...expected]);
      }
    });

    it('answers for directories', async () => {
      const get = await setUp({ listing: true });
      expect(await get('/docs?a=b')).toMatchObject({ status: 301, location: './docs/?a=b' });
      expect((await get('/docs/')).body).toBe('<p>docs');
      expect((await get('/')).body).toContain('<a href="odd/">');
      const { body } = await get('/odd/');
      expect(body).not.toContain('<b>');
      expect((await get(`/odd/${/href="(.*?)"/.exec(body)[1]}`)).body).toBe('odd');
      expect((await get('/nope/')).status).toBe(404);
      expect((await get('/odd/', { 'if-match': '"x"' })).status).toBe(412);
    });
  },
);

it('weighs conditions in the order of RFC 9110', async () => {
  const dir = folder(FILES);
  utimesSync(join(dir, 'a.txt'), 1e9 + 0.5, 1e9 + 0.5);
  const get = getter(serve(createService(), dir));
  const { etag, 'last-modified': then } = await get('/a.txt');
  const earlier = new Date(1e12 - 1000).toUTCString();
  const range = 'bytes=0-0';
  for (const [headers, status] of [
    [{ 'if-none-match': `"x", W/${etag}` }, 304],
    [{ 'if-none-match': '*', range }, 304],
    [{ 'if-none-match': '"x"', 'if-modified-since': then }, 200],
    [{ 'if-modified-since': then }, 304],
    [{ 'if-modified-since': earlier }, 200],
    [{ 'if-modified-since': 'Sun Sep  9 01:46:40 2001' }, 304],
    [{ 'if-modified-since': 'Sunday, 09-Sep-01 01:46:40 GMT' }, 304],
    [{ 'if-modified-since': '2999' }, 200],
    [{ 'if-match': etag, 'if-unmodified-since': earlier }, 200],
    [{ 'if-match': `W/${etag}` }, 412],
    [{ 'if-unmodified-since': earlier }, 412],
    [{ 'if-unmodified-since': then }, 200],
    [{ 'if-range': etag, range }, 206],
    [{ 'if-range': then, range }, 206],
    [{ 'if-range': '"x"', range }, 200],
    [{ 'if-range': earlier, range }, 200],
  ]) {
    expect([headers, (await get('/a.txt', headers)).status]).toEqual([headers, status]);
  }
});

it('sends no time of the future', async () => {
  const dir = folder(FILES);
  utimesSync(join(dir, 'a.txt'), 4e9, 4e9);
  const reply = await getter(serve(createService(), dir))('/a.txt');
  expect(Date.parse(reply['last-modified'])).toBeLessThanOrEqual(Date.now());
});

it('never completes the body of a file that proves corrupt at its end', async () => {
  const [fs, zip] = [createService(), join(folder(), 'a.zip')];
  await fs.upload(`${zip}/zip://a`, Buffer.alloc(300_000), { compressionLevel: 0 });
  writeFileSync(zip, readFileSync(zip).fill(1, 5000, 5001));
  const { body } = await serve(fs, `${zip}/zip://`)(new Request('http://localhost/a'));
  let received = 0;
  const write = (chunk) => {
    received += chunk.length;
  };
  await expect(body.pipeTo(new WritableStream({ write }))).rejects.toMatchObject({ code: 'CORRUPT' });
  expect(received).toBeLessThan(300_000);
});

it('reaches nothing outside its base', async () => {
  const dir = folder({ secret: 'secret', 'site2/index.html': 'secret', 'site/a': 'a' });
  const fs = createService();
  await fs.upload(`${dir}/site/z.zip/zip://secret`, 'secret');
  symlinkSync('../secret', join(dir, 'site/out'));
  symlinkSync('../site2', join(dir, 'site/dir'));
  const get = getter(serve(fs, join(dir, 'site'), { listing: true }));
  const paths = ['..%2fsecret', '%2e%2e/secret', '..%5csecret', `${dir}/secret`, `file://${dir}/secret`, 'a%00'];
  for (const path of [...paths, 'out', 'dir/', 'dir/index.html', 'z.zip/zip://secret', '..%2fsite2/']) {
    expect([path, (await get(`/${path}`)).status]).toEqual([path, expect.toBeOneOf([403, 404])]);
  }
  expect((await get('/a')).body).toBe('a');
});

it.skipIf(process.platform === 'win32')('does not open a pipe', async () => {
  const dir = folder();
  execFileSync('mkfifo', [join(dir, 'pipe')]);
  expect((await getter(serve(createService(), dir))('/pipe')).status).toBe(403);
});

it('sends the stored headers, and fetches only the range', async () => {
  const fs = createFaker();
  const stored = { contentType: 'image/x-own', contentEncoding: 'gzip', cacheControl: 'max-age=5' };
  await fs.upload('s3://bucket/a.txt', Buffer.alloc(5 << 20), stored);
  expect(await getter(serve(fs, 's3://bucket'))('/a.txt', { range: 'bytes=100-199' })).toMatchObject({
    'content-type': 'image/x-own',
    'content-encoding': 'gzip',
    'cache-control': 'max-age=5',
  });
  expect(fs.calls.filter(({ operation }) => operation === 'read')).toMatchObject([{ range: { start: 100, end: 200 } }]);
});

it('starts again after a change before the first byte, breaks off after a later one, and tells only the host of a failure', async () => {
  const [fs, errors] = [createFaker(), []];
  await fs.upload('s3://bucket/a', 'old');
  const get = getter(serve(fs, 's3://bucket', { onError: (error) => errors.push(error.code) }));
  fs.fail({ operation: 'read', error: 'SOURCE_CHANGED', times: 1 });
  expect((await get('/a')).body).toBe('old');
  fs.fail({ operation: 'read', effect: 'replace', times: 1 });
  await expect(get('/a')).rejects.toThrow('changed');
  fs.fail({ operation: 'stat' });
  expect(await get('/a')).toMatchObject({ status: 503, body: 'Service Unavailable\n' });
  expect(errors).toEqual(['SOURCE_CHANGED', 'UNAVAILABLE']);
});

it('refuses a mistaken option at once', () => {
  expect(() => serve(createService(), '.', { listings: true })).toThrow('listings');
});
