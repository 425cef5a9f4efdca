import { once } from 'node:events';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { certificate, sendFile, serve, service, startProxy } from './support.js';

const DATA = noise(200_000);
const serveFile = (tls = undefined) => serve((request, response) => sendFile(request, response, DATA), tls);
const digest = async (url, http = {}) => sha256(await service().download(url, { http, chunkSize: 50_000 }));
const needsPassword = ({ headers }) =>
  headers['proxy-authorization'] === `Basic ${btoa('me:p@ss')}` ? undefined : 407;

function setProxies(variables) {
  for (const name of ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy']) {
    for (const spelling of [name, name.toUpperCase()]) vi.stubEnv(spelling, variables[spelling]);
  }
}

afterEach(() => vi.unstubAllEnvs());

describe('a proxy for http', () => {
  it('comes from HTTP_PROXY, and gets the URL byte for byte', async () => {
    const [{ origin }, proxy] = await Promise.all([serveFile(), startProxy()]);
    setProxies({ HTTP_PROXY: `127.0.0.1:${proxy.port}` });
    expect(await digest(`${origin}/f?sig='%2f'`)).toBe(sha256(DATA));
    expect(new Set(proxy.seen)).toEqual(new Set([`GET ${origin}/f?sig='%2f'`]));
  });

  it.each([
    ['*', false],
    ['other.test, 127.0.0.1', false],
    ['127.0.0.1:PORT', false],
    ['127.0.0.0/8', false],
    ['127.0.0.1:1', true],
    ['27.0.0.1,10.0.0.0/8,127.0.0.0/99', true],
  ])('with NO_PROXY=%s is used: %s', async (exemptions, used) => {
    const [{ url, port }, proxy] = await Promise.all([serveFile(), startProxy()]);
    setProxies({ http_proxy: proxy.origin, NO_PROXY: exemptions.replace('PORT', port) });
    await service().stat(url);
    expect(proxy.seen.length > 0).toBe(used);
  });

  it('is turned off by proxy: false', async () => {
    const [{ url }, proxy] = await Promise.all([serveFile(), startProxy()]);
    setProxies({ HTTP_PROXY: proxy.origin });
    await digest(url, { proxy: false });
    expect(proxy.seen).toEqual([]);
  });

  it('gets the password of its URL', async () => {
    const [{ url }, proxy] = await Promise.all([serveFile(), startProxy({ refuse: needsPassword })]);
    await expect(digest(url, { proxy: proxy.origin })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(await digest(url, { proxy: proxy.origin.replace('//', '//me:p%40ss@') })).toBe(sha256(DATA));
  });
});

describe.skipIf(!installed('openssl'))('https', () => {
  let [tls, other] = [];
  beforeAll(() => {
    [tls, other] = [certificate(), certificate()];
  });

  it('trusts a private authority only if it is given', async () => {
    const { url } = await serveFile(tls);
    for (const ca of [undefined, other.cert]) {
      await expect(digest(url, { ca })).rejects.toMatchObject({ code: 'UNAUTHENTICATED', retryable: false });
    }
    expect(await digest(url, { ca: [other.cert, Buffer.from(tls.cert)] })).toBe(sha256(DATA));
  });

  it('presents a client certificate', async () => {
    const { url } = await serveFile({ ...tls, ca: other.cert, requestCert: true });
    await expect(digest(url, { ca: tls.cert })).rejects.toMatchObject({ name: 'StorageError' });
    expect(await digest(url, { ca: tls.cert, ...other })).toBe(sha256(DATA));
    const mismatched = digest(url, { cert: other.cert, key: tls.key });
    await expect(mismatched).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('says so when the server speaks no TLS', async () => {
    const { url } = await serveFile();
    await expect(digest(url.replace('http', 'https'))).rejects.toThrow('TLS handshake');
  });

  it.each(['http', 'https'])('goes through a kept tunnel of an %s proxy in HTTPS_PROXY', async (scheme) => {
    const { url, port, requests } = await serveFile(tls);
    const proxy = await startProxy({ refuse: needsPassword, tls: scheme === 'https' ? tls : undefined });
    setProxies({ HTTPS_PROXY: proxy.origin.replace('//', '//me:p%40ss@') });
    const fs = service({ http: { ca: tls.cert } });
    for (const _ of [1, 2]) expect(sha256(await fs.download(url))).toBe(sha256(DATA));
    expect(proxy.seen).toEqual([`CONNECT 127.0.0.1:${port}`]);
    expect(requests[0].headers['proxy-authorization']).toBeUndefined();
  });

  it("checks the server's certificate inside a tunnel", async () => {
    const [{ url }, proxy] = await Promise.all([serveFile(tls), startProxy()]);
    await expect(digest(url, { proxy: proxy.origin })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it("does not take a proxy's 404 for a missing file", async () => {
    const [{ url }, proxy] = await Promise.all([serveFile(tls), startProxy({ refuse: () => 404 })]);
    await expect(service().exists(url, { http: { proxy: proxy.origin } })).rejects.toThrow('the proxy refused');
  });

  it('hangs up on a proxy that never answers', async () => {
    const [{ url }, proxy] = await Promise.all([serveFile(tls), serve(() => {})]);
    const controller = new AbortController();
    const download = service().download(url, { http: { proxy: proxy.origin }, signal: controller.signal });
    const [, socket] = await once(proxy.server, 'connect');
    controller.abort();
    await Promise.all([expect(download).rejects.toMatchObject({ code: 'ABORTED' }), once(socket.resume(), 'end')]);
  });
});
