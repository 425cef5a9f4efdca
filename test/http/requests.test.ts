import { once } from 'node:events';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { READS, sendFile, serve, service } from './support.js';

const DATA = noise(200_000);
const RANGES = { chunkSize: 20_000 };
const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
const serveFile = () => serve((request, response) => sendFile(request, response, DATA));
const redirector = (location, status = 302) =>
  serve((request, response, index) => response.writeHead(status, { location: location(request, index) }).end());

describe('stat and exists', () => {
  it('describe a file by one HEAD', async () => {
    const modified = new Date('2020-01-01');
    const headers = { etag: '"v1"', 'last-modified': modified.toUTCString(), 'content-type': 'text/plain' };
    const { url, requests } = await serve((request, response) => sendFile(request, response, DATA, { headers }));
    const expected = { type: 'file', size: DATA.length, version: '"v1"', modified, contentType: 'text/plain' };
    expect(await service().stat(url)).toMatchObject(expected);
    expect(requests.map(({ method }) => method)).toEqual(['HEAD']);
  });

  it.each([200, 403, 404, 405, 500, 501])('get one byte where HEAD gives a bare %i', async (status) => {
    const { url, requests } = await serve((request, response) =>
      request.method === 'HEAD' ? response.writeHead(status).end() : sendFile(request, response, DATA),
    );
    expect((await service().stat(url)).size).toBe(DATA.length);
    expect(requests[1].headers.range).toBe('bytes=0-0');
  });

  it('only ever read, and take nothing but a 404 or 410 for a missing file', async () => {
    const { origin, requests } = await serve((request, response) => response.writeHead(+request.url.slice(1)).end());
    const fs = service({ retries: 0 });
    expect([await fs.exists(`${origin}/404`), await fs.exists(`${origin}/410`)]).toEqual([false, false]);
    for (const [status, code] of [
      [401, 'UNAUTHENTICATED'],
      [403, 'PERMISSION_DENIED'],
      [503, 'UNAVAILABLE'],
      [202, 'UNKNOWN'],
    ]) {
      await expect(fs.exists(`${origin}/${status}`)).rejects.toMatchObject({ code });
    }
    expect(new Set(requests.map(({ method }) => method))).toEqual(new Set(['HEAD', 'GET']));
  });
});

describe('a request', () => {
  it('reads a URL that ends in a slash like any other', async () => {
    const { origin } = await serve((request, response) => response.end(request.url));
    for (const path of ['/', '/docs/']) expect(String(await service().download(origin + path))).toBe(path);
  });

  it("keeps the query's bytes", async () => {
    const { origin, requests } = await serveFile();
    await service().download(`${origin}/a%2Fb?sig=a%2fb+'c'&x=%7E`);
    expect(requests[0].url).toBe("/a%2Fb?sig=a%2fb+'c'&x=%7E");
  });

  it.each([
    [{ auth: { username: 'me', password: 'pä:ss' } }, '', basic('me:pä:ss')],
    [{ auth: { token: 'abc' } }, '', 'Bearer abc'],
    [{ auth: { token: 'abc' } }, 'me:p%40ss@', basic('me:p@ss')],
    [{ auth: { token: 'abc' }, headers: { Authorization: 'Own' } }, '', 'Own'],
  ])('authenticates with %j and the user info "%s"', async (http, userInfo, expected) => {
    const { url, requests } = await serveFile();
    await service().download(url.replace('//', `//${userInfo}`), { http });
    expect(requests[0].headers.authorization).toBe(expected);
  });

  it("adds a call's headers to the service's, keeps none of them, and reuses the connection", async () => {
    const { url, requests, sockets } = await serveFile();
    const fs = service({ http: { headers: { 'X-A': '1', 'X-B': '1' } } });
    await fs.download(url, { http: { headers: { 'x-b': '2' }, auth: { token: 'once' } } });
    await fs.stat(url);
    await fs.download(url);
    const sent = requests.map(({ headers }) => [headers['x-a'], headers['x-b'], headers.authorization]);
    expect(sent).toEqual([['1', '2', 'Bearer once'], ...Array(2).fill(['1', '1', undefined])]);
    expect(sockets.size).toBe(1);
  });

  it.each([
    { headers: { 'x-key': 'secret\r\nx-other: 1' } },
    { headers: { 'x-key: secret': '' } },
    { headers: { 'x-key': 'secret☃' } },
    { headers: { Range: 'bytes=0-1' } },
    { auth: { token: 'secret\n' } },
    { auth: { username: 'secret' } },
    { auth: { username: 'me', password: 'secret', token: 'secret' } },
    { proxy: 'socks5://me:secret@127.0.0.1:1' },
    { ca: '/secret/ca.pem' },
  ])('is not sent with %j', async (http) => {
    const { url, requests } = await serveFile();
    const error = await service()
      .download(url, { http })
      .catch((thrown) => thrown);
    expect(error.code).toBe('INVALID_ARGUMENT');
    expect(inspect(error)).not.toContain('secret');
    expect(requests).toEqual([]);
  });

  it('shows no password or signature in errors and events', async () => {
    const { url } = await serve((request, response, index) =>
      index ? response.writeHead(500, request.url).end(request.url) : response.destroy(),
    );
    const events = [];
    const options = { retries: 1, onRetry: (event) => events.push(event) };
    const error = await service()
      .download(`${url.replace('//', '//me:secret@')}?signature=secret`, options)
      .catch((thrown) => thrown);
    expect([error.code, events.length]).toEqual(['UNAVAILABLE', 1]);
    expect(inspect([error, events], { depth: null })).not.toContain('secret');
  });

  it('hangs up on a 429 and honours its Retry-After', async () => {
    const { url, requests } = await serve((request, response, index) =>
      index ? sendFile(request, response, DATA) : response.writeHead(429, { 'retry-after': '0.25' }).end(),
    );
    const delays = [];
    await service().download(url, { onRetry: ({ delay }) => delays.push(delay) });
    expect(delays).toEqual([250]);
    expect(requests[1].socket).not.toBe(requests[0].socket);
  });

  it('times out on a silent server, and hangs up', async () => {
    const { url, requests } = await serve(() => {});
    await expect(service().download(url, { timeout: 300, retries: 0 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    for (const { socket } of requests) if (!socket.closed) await once(socket, 'close');
  });
});

describe('a redirect', () => {
  const http = {
    auth: { token: 'secret' },
    headers: { cookie: 'secret', 'x-api-key': 'secret', 'user-agent': 'mine' },
  };

  it.each(Object.entries(READS))('to another origin takes no credentials along, in %s', async (_name, read) => {
    const target = await serveFile();
    const start = await redirector(() => target.url);
    expect(sha256(await read(service(), start.url, { ...RANGES, http }))).toBe(sha256(DATA));
    expect(start.requests.length).toBe(1);
    expect(target.requests.length).toBeGreaterThanOrEqual(10);
    expect(JSON.stringify(target.requests.map(({ headers }) => headers))).not.toContain('secret');
    expect(target.requests.at(-1).headers['user-agent']).toBe('mine');
  });

  it('within an origin keeps them, but one that comes back from elsewhere does not', async () => {
    const away = await redirector(() => `${home.origin}/end`);
    const home = await serve((request, response) => {
      const location = { '/a/start': '../next', '/next': away.url }[request.url];
      response.writeHead(location ? 307 : 200, location && { location }).end();
    });
    await service().download(`${home.origin}/a/start`, { http });
    expect(home.requests.map(({ headers }) => headers.cookie)).toEqual(['secret', 'secret', undefined]);
  });

  it.each(Object.entries(READS))('to a link that expires is asked for again, in %s', async (_name, read) => {
    const uses = [];
    const target = await serve((request, response) => {
      const [, id] = /^\/f\?id=(\d+)&sig=a%2fb%3D'~'$/.exec(request.url) ?? [];
      uses[id] = (uses[id] ?? 0) + 1;
      return id && uses[id] <= 2 ? sendFile(request, response, DATA) : response.writeHead(403).end();
    });
    const start = await redirector((_request, index) => `${target.origin}/f?id=${index}&sig=a%2fb%3D'~'`);
    expect(sha256(await read(service(), start.url, { ...RANGES, retries: 0 }))).toBe(sha256(DATA));
  });

  it('that leads to other content when asked again is a changed source', async () => {
    const target = await serve((request, response, index) =>
      index && request.url === '/0' ? response.writeHead(403).end() : sendFile(request, response, noise(1e5, index)),
    );
    const start = await redirector((_request, index) => `${target.origin}/${index}`);
    const stream = await service().openURL(start.url, { ...RANGES, chunks: 1 });
    await expect(stream.toArray()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });

  it('may hold raw UTF-8 and spaces', async () => {
    const target = await serveFile();
    const start = await redirector(() => Buffer.from(`${target.origin}/é x?q=é`).toString('latin1'));
    await service().stat(start.url);
    expect(target.requests[0].url).toBe('/%C3%A9%20x?q=%C3%A9');
  });

  it('stops at the limit', async () => {
    const { url, requests } = await redirector(() => '/again');
    const download = service().download(url, { limits: { redirects: 3 } });
    await expect(download).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(requests.length).toBe(4);
  });

  it('never leaves the web', async () => {
    const { url } = await redirector(() => import.meta.url);
    await expect(service().download(url)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });
});
