import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, it, vi } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { askedRange, cutAfter, READS, sendFile, serve, service } from './support.js';

const DATA = noise(400_000);
const OTHER = noise(400_000, 2);
const RANGES = { chunkSize: 50_000 };
const LONG_AGO = new Date('2020-01-01').toUTCString();

const quirky = (quirks, data = DATA) =>
  serve((request, response, index) => sendFile(request, response, data, quirks(request, response, index)));

describe.each(Object.entries(READS))('%s', (_name, read) => {
  const expectBytes = async (url, options = {}, expected = DATA) =>
    expect(sha256(await read(service(), url, { ...RANGES, ...options }))).toBe(sha256(expected));

  it('reads a small file in one request', async () => {
    const { url, requests } = await quirky(() => ({}));
    await expectBytes(url, { chunkSize: undefined });
    expect(requests.map(({ method }) => method)).toEqual(['GET']);
    expect(requests[0].headers['accept-encoding']).toBe('identity');
  });

  it('reads a larger file in ranges', async () => {
    const { url, requests } = await quirky(() => ({}));
    await expectBytes(url);
    expect(requests.length).toBeGreaterThanOrEqual(8);
  });

  it.each([
    ['always', () => true],
    ['after the first', (index) => index > 0],
  ])('uses one stream and no retry when ranges are ignored %s', async (_when, ignores) => {
    const { url } = await quirky((_request, _response, index) => (ignores(index) ? { range: () => undefined } : {}));
    await expectBytes(url, { retries: 0 });
    await expectBytes(url, { retries: 0, start: 100_001, size: 120_000 }, DATA.subarray(100_001, 220_001));
  });

  it.each([
    ['capped', ({ start, end }) => ({ start, end: Math.min(end, start + 20_000) })],
    ['started early', ({ start, end }) => ({ start: start - (start % 4096), end })],
    ['started late', ({ start, end }) => ({ start: Math.min(start + 7, end - 1), end })],
    ['run on to the end', ({ start }) => ({ start, end: DATA.length })],
    ['always the first', () => ({ start: 0, end: 50_000 })],
  ])('gives the right bytes when ranges are %s', async (_how, range) => {
    const { url } = await quirky(() => ({ range }));
    await expectBytes(url, { retries: 0 });
    await expectBytes(url, { retries: 0, start: 100, size: 70_000 }, DATA.subarray(100, 70_100));
  });

  it.each([
    ['has an equals sign', ({ start, end }) => `bytes=${start}-${end - 1}/${DATA.length}`],
    ['is nonsense', () => 'some of it'],
    ['is missing', () => null],
    ['leaves the size open', ({ start, end }) => `bytes ${start}-${end - 1}/*`],
    ['disagrees with the body', ({ start }) => `bytes ${start}-${DATA.length - 1}/${DATA.length}`],
  ])('gives the right bytes when Content-Range %s', async (_how, header) => {
    const { url } = await quirky((request) => {
      const asked = askedRange(request, DATA.length);
      return asked ? { headers: { 'content-range': header(asked) } } : {};
    });
    await expectBytes(url, { retries: 0 });
  });

  it('does not take a part that comes with the status 200 for the whole', async () => {
    const { url } = await quirky((_request, response) => {
      const { writeHead } = response;
      response.writeHead = (_status, headers) => writeHead.call(response, 200, headers);
      return {};
    });
    await expectBytes(url);
  });

  it.each([400, 416, 501])('reads the whole file from a host that answers ranges with %i', async (status) => {
    const { url } = await serve((request, response) =>
      request.headers.range ? response.writeHead(status).end() : sendFile(request, response, DATA),
    );
    await expectBytes(url, { retries: 0 });
  });

  it('never joins two versions of a file', async () => {
    const { url } = await serve((request, response, index) => sendFile(request, response, index ? OTHER : DATA));
    const outcome = await read(service(), url, RANGES).then(sha256, ({ code }) => code);
    expect([sha256(OTHER), 'SOURCE_CHANGED']).toContain(outcome);
  });

  it('pins by a date long past where there is no ETag', async () => {
    const { url, requests } = await quirky(() => ({ headers: { etag: null, 'last-modified': LONG_AGO } }));
    await expectBytes(url);
    expect(requests.length).toBeGreaterThanOrEqual(8);
  });

  it.each([
    ['a weak ETag', () => ({ etag: 'W/"1"', 'last-modified': LONG_AGO })],
    ['a date of this second', () => ({ etag: null, 'last-modified': LONG_AGO, date: LONG_AGO })],
    ['no validator', () => ({ etag: null })],
  ])('takes all the bytes from one reply, given %s', async (_what, headers) => {
    const { url } = await serve((request, response, index) =>
      sendFile(request, response, noise(DATA.length, index), { headers: headers() }),
    );
    const replies = [0, 1].map((index) => sha256(noise(DATA.length, index)));
    expect(replies).toContain(sha256(await read(service(), url, RANGES)));
  });

  it('does not splice a broken stream that has no validator onto other content', async () => {
    const { url } = await serve((request, response, index) =>
      sendFile(request, response, index ? OTHER : DATA, {
        headers: { etag: 'W/"1"' },
        send: index ? undefined : cutAfter(response, 100_000),
      }),
    );
    const outcome = await read(service(), url, {}).then(sha256, ({ code }) => code);
    expect([sha256(OTHER), 'SOURCE_CHANGED']).toContain(outcome);
  });

  it('stays parallel on a host that answers If-Range with the whole file', async () => {
    const { url, requests } = await quirky((request) =>
      request.headers['if-range'] ? { range: () => undefined } : {},
    );
    await expectBytes(url);
    expect(requests.every(({ headers }) => headers.range)).toBe(true);
  });

  it('reads from a host that gives each reply another ETag', async () => {
    const { url } = await quirky((_request, _response, index) => ({ headers: { etag: `"${index}"` } }));
    await expectBytes(url, { retries: 0 });
    await expectBytes(url, { chunks: 1, chunkSize: undefined });
    await expectBytes(url, { checksum: `sha256:${sha256(DATA)}` });
  });

  it.each([
    ['an ETag', {}],
    ['no validator', { etag: null }],
  ])('reads a link that serves one request, with %s', async (_what, headers) => {
    const { url } = await serve((request, response, index) =>
      index > 0 ? response.writeHead(410).end() : sendFile(request, response, DATA, { headers }),
    );
    await expectBytes(url, { retries: 0 });
  });

  it.each([
    ['refuses', (_request, response) => response.writeHead(403).end()],
    ['throttles', (_request, response) => response.writeHead(429, { 'retry-after': '600' }).end()],
    ['drops', (request) => request.socket.destroy()],
    ['never answers', () => {}],
  ])('finishes on its first request, where a host %s a third', async (_how, turnAway) => {
    const { url } = await serve((request, response, index) =>
      index > 1 ? turnAway(request, response) : sendFile(request, response, DATA),
    );
    await expectBytes(url, { retries: 1 });
  });

  it('reads from mirrors whose ETags differ', async () => {
    const { url } = await quirky((_request, _response, index) => ({ headers: { etag: `"${index % 2}"` } }));
    await expectBytes(url, { retries: 0 });
  });

  it('does not finish a reply whose file was rewritten under it', async () => {
    const spliced = Buffer.concat([DATA.subarray(0, 100_000), OTHER.subarray(100_000)]);
    const { url } = await serve((request, response, index) => sendFile(request, response, index ? OTHER : spliced));
    const outcome = await read(service(), url, RANGES).then(sha256, ({ code }) => code);
    expect([sha256(OTHER), 'SOURCE_CHANGED']).toContain(outcome);
  });

  it('gives an encoded file as it is stored', async () => {
    const stored = gzipSync(DATA);
    const { url } = await quirky(() => ({ headers: { 'content-encoding': 'gzip' } }), stored);
    await expectBytes(url, {}, stored);
    expect(await service().stat(url)).toMatchObject({ contentEncoding: 'gzip', size: stored.length });
  });

  it.each([
    ['with', (body) => body.length],
    ['without', () => null],
  ])('reads one stream from a host that compresses each range, %s a length', async (_how, lengthOf) => {
    const { url } = await quirky((request, response) => {
      const { start, end } = askedRange(request, DATA.length) ?? {};
      const body = gzipSync(DATA.subarray(start, end));
      return {
        headers: { 'content-encoding': 'gzip', 'content-length': lengthOf(body) },
        send: () => response.end(body),
      };
    });
    expect(sha256(gunzipSync(await read(service(), url, RANGES)))).toBe(sha256(DATA));
  });

  it('reads a body of unknown length, also after a cut', async () => {
    const { url } = await quirky((_request, response, index) => ({
      range: () => undefined,
      headers: { 'content-length': null },
      send: index === 0 ? cutAfter(response, 100_000) : undefined,
    }));
    await expectBytes(url);
  });

  it('resumes each cut from the last byte, and counts no byte twice', async () => {
    const { url, requests } = await quirky((_request, response) => ({ send: cutAfter(response, 30_000) }));
    const progress = [];
    const options = { chunks: 1, chunkSize: undefined, retries: 1, onProgress: ({ bytes }) => progress.push(bytes) };
    await expectBytes(url, { ...options, start: 1000, size: 100_000 }, DATA.subarray(1000, 101_000));
    expect(requests.map((request) => askedRange(request, DATA.length).start)).toEqual([1000, 31_000, 61_000, 91_000]);
    expect(Math.max(...progress)).toBe(100_000);
  });

  it('fails when the body is always short', async () => {
    const { url } = await quirky((_request, response) => ({ range: () => undefined, send: cutAfter(response, 50) }));
    await expect(read(service(), url, { retries: 2 })).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  it('replaces a connection that falls silent', async () => {
    const { url } = await quirky((_request, response, index) => ({
      send: index === 3 ? (body) => response.write(body.subarray(0, 10)) : undefined,
    }));
    await expectBytes(url, { timeout: 500 });
  });

  it('does not wait for a connection that crawls', async () => {
    const { url } = await quirky((_request, response, index) => ({
      send: (body) => {
        if (index !== 3) return response.end(body);
        let sent = 0;
        const drip = setInterval(() => response.write(body.subarray(sent, ++sent)), 20);
        response.on('close', () => clearInterval(drip));
      },
    }));
    await expectBytes(url, { signal: AbortSignal.timeout(20_000) });
  });

  it.each([
    ['with', { 'content-range': 'bytes */0' }],
    ['without', {}],
  ])('reads an empty file whose 416 comes %s a size', async (_how, headers) => {
    const { url } = await serve((request, response) =>
      request.headers.range ? response.writeHead(416, headers).end() : sendFile(request, response, Buffer.alloc(0)),
    );
    await expectBytes(url, {}, Buffer.alloc(0));
  });

  it.each([0, 5000])('reads nothing from %i bytes past the end', async (beyond) => {
    const { url } = await quirky(() => ({}));
    await expectBytes(url, { start: DATA.length + beyond }, Buffer.alloc(0));
  });

  it('asks for no more than is wanted', async () => {
    const { url, requests } = await quirky(() => ({}));
    await expectBytes(url, { start: 10, size: 20 }, DATA.subarray(10, 30));
    expect(requests.map(({ headers }) => headers.range)).toEqual(['bytes=10-29']);
  });

  it.each([429, 503])('finishes on a host that answers a third connection with %i', async (status) => {
    const served = new Set();
    const { url } = await serve((request, response) => {
      const { socket } = request;
      if (!served.has(socket) && served.size >= 2) return response.writeHead(status).end('busy');
      if (!served.has(socket)) served.add(socket.once('close', () => served.delete(socket)));
      sendFile(request, response, DATA, { send: (body) => setTimeout(() => response.end(body), 5) });
    });
    await expectBytes(url, { chunkSize: 10_000 });
  });
});

describe('a download to disk', () => {
  it.each(['UVWXYZ', 'Z'])('does not take a local file for the start of %s', async (remote) => {
    const { url } = await quirky(() => ({}), Buffer.from(remote));
    const path = join(tempDir(), 'file');
    for (const name of [path, `${path}.partial`]) writeFileSync(name, 'abc');
    await service().copy(url, path, { resume: true });
    expect(readFileSync(path, 'utf8')).toBe(remote);
  });

  it('leaves nothing when the host keeps failing', async () => {
    const { url } = await serve((request, response, index) =>
      index < 3
        ? sendFile(request, response, DATA, { send: cutAfter(response, 60_000) })
        : response.writeHead(500).end(),
    );
    const dir = tempDir();
    const copy = service().copy(url, join(dir, 'file'), { ...RANGES, retries: 1 });
    await expect(copy).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(readdirSync(dir)).toEqual([]);
  });
});

describe('an open stream', () => {
  it('has the headers of the reply before its first byte', async () => {
    const { url } = await quirky(() => ({ headers: { 'X-Build': '7', 'content-type': 'text/x-test' } }));
    const stream = await service().openURL(url);
    expect(stream.headers['x-build']).toBe('7');
    expect(stream.object).toMatchObject({ size: DATA.length, contentType: 'text/x-test' });
    stream.destroy();
  });

  it('refuses a version other than the one that was seen', async () => {
    let content = DATA;
    const { url } = await serve((request, response) => sendFile(request, response, content));
    const fs = service();
    const object = await fs.stat(url);
    content = OTHER;
    await expect(fs.open(object).then(buffer)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });
});

describe.each(['zip', 'tar'])('a %s that is extracted', (kind) => {
  const FILES = Array.from({ length: 8 }, (_, index) => noise(700_000, index));

  async function expectFiles(answer, checksumOf = (_archive) => undefined, inside = '') {
    const [fs, dir] = [service(), tempDir()];
    for (const [index, data] of FILES.entries()) await fs.upload(join(dir, `in/${index}`), data);
    await fs.copy(join(dir, 'in'), `file:${dir}/a.${kind}/${kind}://localhost/`);
    const archive = readFileSync(join(dir, `a.${kind}`));
    const { origin } = await serve((request, response, index) => answer(request, response, archive, index));
    await fs.copy(`${origin}/a.${kind}${inside}`, join(dir, 'out'), { extract: true, checksum: checksumOf(archive) });
    expect(FILES.map((_, index) => sha256(readFileSync(join(dir, `out/${index}`))))).toEqual(
      FILES.map((data) => sha256(data)),
    );
  }

  const INSIDES = ['', `/${kind}://localhost/`];

  it.each(INSIDES)('comes from a host that answers a second connection with 403, as a%s', (inside) => {
    let active = 0;
    return expectFiles(
      (request, response, archive) => {
        if (active > 0) return response.writeHead(403).end();
        active++;
        response.once('close', () => active--);
        sendFile(request, response, archive, { send: (body) => setTimeout(() => response.end(body), 50) });
      },
      undefined,
      inside,
    );
  });

  const ONE_TIME = (request, response, archive, index) =>
    index > 0 ? response.writeHead(410).end() : sendFile(request, response, archive);

  describe.each([
    ['unchecked', undefined],
    ['with a checksum', (archive) => `sha256:${sha256(archive)}`],
  ])('%s', (_how, checksumOf) => {
    it('comes from a link that serves one request', () => expectFiles(ONE_TIME, checksumOf));

    it('comes from a host that makes up an ETag for each reply', () =>
      expectFiles(
        (request, response, archive, index) =>
          sendFile(request, response, archive, { headers: { etag: `"${index}"` } }),
        checksumOf,
      ));

    it('needs no temporary file where ranges are served', () =>
      expectFiles((request, response, archive) => {
        vi.stubEnv('TMPDIR', '/missing');
        sendFile(request, response, archive);
      }, checksumOf).finally(() => vi.unstubAllEnvs()));
  });

  it.each([
    ['once', ONE_TIME],
    ['in ranges', (request, response, archive) => sendFile(request, response, archive)],
  ])('is refused for a wrong checksum, where it is served %s', (_how, answer) =>
    expect(expectFiles(answer, () => `sha256:${'0'.repeat(64)}`)).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' }),
  );

  it.each(INSIDES)('comes from mirrors whose ETags differ, as a%s', (inside) =>
    expectFiles(
      (request, response, archive, index) =>
        sendFile(request, response, archive, { headers: { etag: `"${index % 2}"` } }),
      undefined,
      inside,
    ),
  );
});
