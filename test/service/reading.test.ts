import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { noise, sha256 } from '../support/files.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const PLACES = [
  '/d',
  'mem://h',
  's3://b',
  'gs://b',
  'az://box',
  'scp://h/d',
  'https://h',
  '/a.zip/zip:/',
  '/a.tgz/tar:/',
];
const reads = (fs) => fs.calls.filter(({ operation }) => operation === 'read').length;

/** A web server that has no ETag, and ranges or a length only if asked. */
async function plainServer(content, { ranges = false, length = true } = {}) {
  const seen = [];
  const server = createServer(({ headers: { range } }, response) => {
    seen.push(range);
    const data = content();
    const [, first, last] = (ranges && /=(\d*)-(\d*)/.exec(range ?? '')) || [];
    if (first === undefined)
      return void response.writeHead(200, length ? { 'content-length': data.length } : {}).end(data);
    const start = first ? Number(first) : Math.max(0, data.length - Number(last));
    const end = first && last ? Math.min(Number(last) + 1, data.length) : data.length;
    response
      .writeHead(206, { 'content-range': `bytes ${start}-${end - 1}/${data.length}` })
      .end(data.subarray(start, end));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/f`, seen };
}

describe.each(PLACES)('in %s', (place) => {
  const url = `${place}/f`;

  it('downloads text', async () => {
    const fs = createFaker();
    await fs.upload(url, 'hé');
    expect(await fs.download(url, { encoding: 'utf8' })).toBe('hé');
    expect(await fs.download(await fs.stat(url), { encoding: 'hex', start: 1 })).toBe('c3a9');
    await expect(fs.download(url, { encoding: 'utf9' })).rejects.toMatchObject({ option: 'encoding' });
  });

  it('counts a negative start from the end', async () => {
    const [fs, data] = [createFaker(), noise(3 * MIB)];
    await fs.upload(url, data);
    for (const start of [-1, -8, -2 * MIB - 1, -3 * MIB, -4 * MIB]) {
      expect(sha256(await fs.download(url, { start }))).toBe(sha256(data.subarray(start)));
    }
    expect(await fs.download(url, { start: -8, size: 3 })).toEqual(data.subarray(-8, -5));
    await fs.copy(url, 'mem://other/tail', { start: -5 });
    expect(await fs.download('mem://other/tail')).toEqual(data.subarray(-5));
    await fs.upload(url, '');
    expect(await fs.download(url, { start: -8 })).toHaveLength(0);
  });

  it('slices a file as a Blob does', async () => {
    const [fs, data] = [createFaker(), noise(1300 * KIB)];
    await fs.upload(url, data);
    const [file, blob] = [await fs.file(url), new Blob([data])];
    const cuts = [[], [5], [-8], [70_000, 70_010], [9, 3], [10, -10], [-1e9, 100], [65_530, 65_540], [1e9], [1.9, 4.2]];
    for (const cut of cuts) {
      const wanted = blob.slice(...cut.map(Math.trunc)).slice(1, -1);
      const slice = file.slice(...cut).slice(1, -1);
      const given = [await slice.arrayBuffer(), await new Response(slice.stream()).arrayBuffer()];
      const digest = sha256(new Uint8Array(await wanted.arrayBuffer()));
      expect([slice.size, ...given.map((each) => sha256(new Uint8Array(each)))]).toEqual([wanted.size, digest, digest]);
    }
  });

  it('never mixes two versions of a file', async () => {
    const fs = createFaker();
    await fs.upload(url, noise(300 * KIB));
    const file = await fs.file(url);
    await fs.upload(url, noise(300 * KIB, 2));
    await expect(file.slice(-8).bytes()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    await expect(new Response(file.stream()).text()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });
});

it('reads the end of a file in one request', async () => {
  const fs = createFaker();
  await fs.upload('s3://b/f', noise(3 * MIB));
  fs.calls.length = 0;
  await fs.download('s3://b/f', { start: -8 });
  expect(fs.calls).toHaveLength(1);
});

it('reads the end from web servers with no version, no ranges or no length', async () => {
  const [fs, content] = [createService(), () => Buffer.from('0123456789')];
  const ranged = await plainServer(content, { ranges: true });
  expect([await fs.download(ranged.url, { start: -3, encoding: 'utf8' }), ranged.seen]).toEqual(['789', ['bytes=-3']]);
  expect(await fs.download((await plainServer(content)).url, { start: -3, encoding: 'utf8' })).toBe('789');
  const endless = await plainServer(content, { length: false });
  await expect(fs.download(endless.url, { start: -3 })).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

describe('file', () => {
  it('reads a small file in one request, as text, JSON or lines', async () => {
    const fs = createFaker();
    await fs.upload('s3://b/a.json', '\ufeff{\r\n\n"é":1}\n');
    const file = await fs.file('s3://b/a.json');
    const lines = [];
    for await (const line of file.lines()) lines.push(line);
    (await file.bytes()).fill(0);
    expect([await file.json(), lines, file.type, reads(fs)]).toEqual([
      { é: 1 },
      ['{', '', '"é":1}'],
      'application/json',
      1,
    ]);
    await expect(file.slice(4).json()).rejects.toMatchObject({ code: 'CORRUPT' });
  });

  it('keeps lines and characters whole across chunks', async () => {
    const fs = createFaker();
    const written = Array.from({ length: 9000 }, (_, index) => '😀é'.repeat(index % 23));
    await fs.upload('s3://b/f', written.join('\r\n'));
    const lines = [];
    for await (const line of (await fs.file('s3://b/f')).lines()) lines.push(line);
    expect(lines).toEqual(written);
  });

  it('serves many small reads from few requests', async () => {
    const [fs, data] = [createFaker(), noise(4 * MIB)];
    await fs.upload('s3://b/f', data);
    const file = await fs.file('s3://b/f');
    await Promise.all([file.slice(-8).bytes(), file.slice(-900, -8).bytes()]);
    expect(reads(fs)).toBe(2);
    const pieces = [];
    for (let at = 0; at < file.size; at += 5000) pieces.push(await file.slice(at, at + 5000).bytes());
    expect(sha256(Buffer.concat(pieces))).toBe(sha256(data));
    expect(reads(fs)).toBeLessThanOrEqual(10);
  });

  it('asks again after a failed read', async () => {
    const [fs, data] = [createFaker({ retries: 0 }), noise(200 * KIB)];
    await fs.upload('s3://b/f', data);
    const tail = (await fs.file('s3://b/f')).slice(-4);
    const fault = fs.fail({ operation: 'read' });
    await expect(tail.bytes()).rejects.toThrow();
    fault.remove();
    expect(Buffer.from(await tail.bytes())).toEqual(data.subarray(-4));
  });

  it('holds all of a file that has no version', async () => {
    let seed = 1;
    const { url } = await plainServer(() => noise(200 * KIB, seed), { ranges: true });
    const file = await createService().file(url);
    seed = 2;
    expect(Buffer.from(await file.slice(-4).bytes())).toEqual(noise(200 * KIB).subarray(-4));
  });

  it('refuses what is no file', async () => {
    const fs = createFaker();
    await expect(fs.file('s3://b/none')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(fs.file('s3://b/dir/')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(fs.file('s3://b/f', { start: 1 })).rejects.toMatchObject({ option: 'start' });
  });
});
