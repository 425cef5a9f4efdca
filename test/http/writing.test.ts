import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { serve, service } from './support.js';

const LARGE = noise(9_000_000);
const SIZES = [
  ['one request', Buffer.from('small')],
  ['a stream', LARGE],
];

async function* pieces(data) {
  for (let offset = 0; offset < data.length; offset += 1e6) yield data.subarray(offset, offset + 1e6);
}

/** Keeps the digest of each body that arrives whole. `intercept` returns true for a request that it has dealt with. */
async function receiver(intercept = (..._args) => false) {
  const stored = [];
  const host = await serve(async (request, response, index) => {
    if (request.method === 'OPTIONS') return host.requests.pop() && response.writeHead(405).end();
    if (intercept(request, response, index)) return;
    stored.push(sha256(await buffer(request)));
    response.writeHead(201, { etag: '"new"' }).end();
  });
  const hungUp = () =>
    Promise.all([...host.sockets].map((socket) => socket.closed || once(socket, 'close').catch(() => {})));
  return { ...host, stored, hungUp };
}

function localFile(data) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, data);
  return path;
}

describe('PUT', () => {
  it.each(SIZES)('announces the length and type of %s', async (_name, data) => {
    const { origin, requests, stored } = await receiver();
    expect(await service().upload(`${origin}/a.txt`, data)).toMatchObject({ size: data.length, version: '"new"' });
    expect(stored).toEqual([sha256(data)]);
    expect(requests[0].headers['content-length']).toBe(String(data.length));
    expect(requests[0].headers['content-type']).toMatch(/^text\/plain/);
  });

  it('sends a stream of unknown length in chunks', async () => {
    const { url, requests, stored } = await receiver();
    await service().upload(url, pieces(LARGE));
    expect([requests[0].headers['transfer-encoding'], stored]).toEqual(['chunked', [sha256(LARGE)]]);
  });

  it.each([
    ['known', LARGE.length],
    ['unknown', undefined],
  ])('never finishes a body of %s length whose source or checksum fails at the end', async (_name, size) => {
    const { url, stored, hungUp } = await receiver();
    async function* failing() {
      yield LARGE;
      throw new Error('the source broke');
    }
    await expect(service().upload(url, failing(), { size })).rejects.toThrow('the source broke');
    const wrong = service().upload(url, pieces(LARGE), { size, checksum: `sha256:${sha256('other')}` });
    await expect(wrong).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    await hungUp();
    expect(stored).toEqual([]);
  });

  it('never finishes a body that is aborted', async () => {
    const controller = new AbortController();
    const { url, stored, hungUp } = await receiver((request) => void request.once('data', () => controller.abort()));
    const upload = service().upload(url, pieces(LARGE), { signal: controller.signal });
    await expect(upload).rejects.toMatchObject({ code: 'ABORTED' });
    await hungUp();
    expect(stored).toEqual([]);
  });

  it('sees a refusal that comes while the server reads no more', async () => {
    const { url } = await receiver((request, response) =>
      request.once('data', () => request.pause() && response.writeHead(413).flushHeaders()),
    );
    await expect(service().upload(url, pieces(LARGE))).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
  });

  it('does not take an early 200 and a closed connection for success', async () => {
    const { url } = await receiver((request, response) =>
      request.once('data', () => response.end(() => request.socket.destroy())),
    );
    await expect(service().upload(url, pieces(LARGE))).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  it.each(SIZES)('starts %s again after a cut, if the source can be read again', async (_name, data) => {
    const { url, stored } = await receiver(
      (request, _response, index) => index === 0 && request.once('data', () => request.socket.destroy()),
    );
    await service().copy(localFile(data), url);
    expect(stored).toEqual([sha256(data)]);
  });

  it.each(SIZES)('follows a 307 with %s, and without credentials', async (_name, data) => {
    const target = await receiver();
    const redirect = (_request, response) => response.writeHead(307, { location: target.url }).end();
    const start = await serve(redirect);
    start.server.on('checkContinue', redirect);
    await service().upload(start.url, pieces(data), { http: { auth: { token: 'secret' } } });
    expect([target.stored, target.requests[0].headers.authorization]).toEqual([[sha256(data)], undefined]);
  });

  it('does not take a login page for a finished write', async () => {
    const { url } = await serve((request, response) =>
      request.url === '/login' ? response.end('Sign in') : response.writeHead(302, { location: '/login' }).end(),
    );
    const path = localFile('the only copy');
    await expect(service().move(path, url)).rejects.toThrow('HTTP 302');
    expect(existsSync(path)).toBe(true);
  });

  it.each([
    ['refuses', (_server, _request, response) => response.writeHead(417).end()],
    ['ignores', (server, request, response) => server.emit('request', request, response)],
  ])('streams to a server that %s Expect', async (_name, answer) => {
    const { url, server, stored } = await receiver();
    server.on('checkContinue', (request, response) => answer(server, request, response));
    await service().upload(url, pieces(LARGE));
    expect(stored).toEqual([sha256(LARGE)]);
  });

  it.each([{ ifAbsent: true }, { ifVersion: '"1"' }])('refuses %j before any request', async (condition) => {
    const { url, requests } = await receiver();
    await expect(service().upload(url, 'x', condition)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect(requests).toEqual([]);
  });
});

it('copies a file whose Content-Type is not ASCII', async () => {
  const type = Buffer.from('text/plain; name=é').toString('latin1');
  const source = await serve((_request, response) =>
    response.writeHead(200, { 'content-type': type }).end(Buffer.from('x')),
  );
  const [dest, fs] = [await receiver(), service()];
  expect((await fs.stat(source.url)).contentType).toBe('text/plain; name=é');
  await fs.copy(source.url, dest.url, { overwrite: 'always' });
  expect(dest.requests.at(-1).headers['content-type']).toBe("text/plain; name*=UTF-8''%C3%A9");
});
