import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { cookieHeader, withCookies } from '../../managers/http/cookies.js';
import { afs } from '../support/cli.js';
import { sha256, tempDir } from '../support/files.js';
import { freePort } from '../support/servers.js';
import { serve, service } from './support.js';

const text = async (url, options = {}) => String(await service().download(url, options));

describe('connections', () => {
  it('repeat a request that finds its kept connection dead', async () => {
    const server = createServer((socket) =>
      socket.once('data', (head) => {
        const start = String(head).startsWith('GET /new') ? '200 OK' : '302 Found\r\nLocation: /new';
        socket.write(`HTTP/1.1 ${start}\r\nContent-Length: 2\r\n\r\nhi`);
        socket.once('data', () => socket.destroy());
      }),
    ).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    expect(await text(`http://127.0.0.1:${server.address().port}/old`, { retries: 0 })).toBe('hi');
  });

  it('give each address longer once an attempt at one was dropped in vain', async () => {
    const { request } = http;
    const spy = vi
      .spyOn(http, 'request')
      .mockImplementation((options) =>
        request(options).once('socket', (socket) => queueMicrotask(() => socket.emit('connectionAttemptTimeout'))),
      );
    onTestFinished(() => spy.mockRestore());
    const read = text(`http://127.0.0.1:${await freePort()}/`, { retries: 1, retryDelay: 20 });
    await expect(read).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(spy.mock.calls.map(([options]) => options.autoSelectFamilyAttemptTimeout)).toEqual([undefined, 5000]);
  });

  it('take large headers', async () => {
    const { url } = await serve((_request, response) => response.setHeader('x-policy', 'x'.repeat(90_000)).end('hi'));
    expect(await text(url)).toBe('hi');
  });
});

describe('cookies', () => {
  it('last from a redirect to the end of that request, and reach no other server', async () => {
    const other = await serve((_request, response) => response.writeHead(302, { location: `${origin}/data` }).end());
    const { origin } = await serve(({ url, headers }, response) =>
      url === '/data'
        ? response.end(headers.cookie ?? 'none')
        : response.writeHead(302, { 'set-cookie': 'ok=1', location: url === '/away' ? other.url : '/data' }).end(),
    );
    const fs = service();
    expect(String(await fs.download(`${origin}/away`))).toBe('ok=1');
    expect(other.requests[0].headers.cookie).toBeUndefined();
    expect(String(await fs.download(`${origin}/data`))).toBe('none');
    expect(await text(`${origin}/here`, { http: { headers: { cookie: 'mine=1; ok=0' } } })).toBe('mine=1; ok=1');
  });

  it.each([
    ['a=1', 'https://www.site.test/dir/x', 'a=1'],
    ['a=1', 'https://www.site.test/directory', ''],
    ['a=1; Path=/', 'https://cdn.site.test/', ''],
    ['a=b=c; Path=/; Domain=.site.test', 'https://cdn.site.test/', 'a=b=c'],
    ['a=1; Path=/; Domain=other.test', 'https://other.test/', ''],
    ['a=1; Path=/; Domain=test', 'https://other.test/', ''],
    ['a=1; Path=/; Secure', 'http://www.site.test/', ''],
    ['a=1; Path=/; Max-Age=0', 'https://www.site.test/', ''],
    ['a=1; Path=/; Expires=Thu, 01 Jan 1970 00:00:00 GMT', 'https://www.site.test/', ''],
  ])('%s goes to %s as "%s"', (line, to, header) => {
    const jar = withCookies([], [line], new URL('https://www.site.test/dir/file'));
    expect(cookieHeader(jar, new URL(to), undefined)).toBe(header);
  });
});

describe('netrc', () => {
  it('gives the login of the host, only when asked and if there is no other', async () => {
    const { url } = await serve(({ headers }, response) => response.end(atob(headers.authorization?.slice(6) ?? '')));
    const netrc = join(tempDir(), 'netrc');
    const lines = ['# machine 127.0.0.1', 'macdef init', 'machine 127.0.0.1', '', 'machine other login default'];
    writeFileSync(netrc, [...lines, 'machine 127.0.0.1', ' login me password "a \\"b"', 'default login x'].join('\n'));
    expect(await text(url, { http: { netrc } })).toBe('me:a "b');
    expect(await text(url, { http: { netrc, auth: { username: 'u', password: 'p' } } })).toBe('u:p');
    await expect(text(url, { http: { netrc: `${netrc}.missing` } })).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
    expect((await afs(['cat', url, '--netrc'], { env: { NETRC: netrc } })).stdout).toBe('me:a "b');
    expect((await afs(['cat', url], { env: { NETRC: netrc } })).stdout).toBe('');
  });

  it('serves fetch, for a manifest and for its files', async () => {
    const { origin } = await serve(({ url, headers }, response) => {
      if (headers.authorization !== `Basic ${btoa('me:secret')}`) return response.writeHead(401).end();
      const files = [{ url: `${origin}/a`, dest: 'a', sha256: sha256('data') }];
      response.end(url === '/a' ? 'data' : JSON.stringify({ files }));
    });
    const cwd = tempDir();
    const env = { NETRC: join(cwd, 'netrc') };
    writeFileSync(env.NETRC, 'machine 127.0.0.1 login me password secret');
    expect((await afs(['fetch', `${origin}/m.yaml`], { cwd, env })).status).toBe(1);
    expect(await afs(['fetch', `${origin}/m.yaml`, '--netrc'], { cwd, env })).toMatchObject({ status: 0 });
    expect(readFileSync(join(cwd, 'a'), 'utf8')).toBe('data');
  });
});

describe('--remote-name', () => {
  it("takes the server's name, inside the directory, and replaces nothing unasked", async () => {
    const { origin } = await serve(({ url }, response) => {
      const disposition = `attachment; ${decodeURIComponent(url.split('?')[1])}`;
      response.writeHead(200, { 'content-disposition': disposition, 'content-length': 3 }).end('new');
    });
    const cwd = tempDir();
    const save = async (parameters, ...flags) =>
      (await afs(['cp', `${origin}/get?${encodeURIComponent(parameters)}`, '--remote-name', ...flags], { cwd })).status;
    writeFileSync(join(cwd, 'mine'), 'old');
    expect(await save(`filename="a.txt"; filename*=UTF-8''%C3%A9.txt`)).toBe(0);
    expect(await save('filename="../../.profile"')).toBe(0);
    expect([await save('filename=mine'), readFileSync(join(cwd, 'mine'), 'utf8')]).toEqual([1, 'old']);
    expect(await save('filename=mine', '--overwrite', 'always')).toBe(0);
    expect(readdirSync(cwd).sort()).toEqual(['mine', 'profile', 'é.txt']);
  });
});
