import { execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { PROFILES, startLink } from '../servers/link.mjs';
import { tempDir } from '../support/files.js';
import { freePort } from '../support/servers.js';

/** A service with short waits, closed when the test ends. */
export function service(options = {}) {
  const fs = createService({ retryDelay: 1, ...options });
  onTestFinished(() => fs.close());
  return fs;
}

/** Serves until the test ends. The handler's third argument counts the requests from 0. */
export async function serve(handler, tls = undefined) {
  const requests = [];
  const sockets = new Set();
  const listener = (request, response) => {
    requests.push(request);
    request.on('error', () => {});
    Promise.resolve(handler(request, response, requests.length - 1)).catch(() => response.destroy());
  };
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener);
  server.on('connection', (socket) => sockets.add(socket)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const { port } = server.address();
  const origin = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { server, port, origin, url: `${origin}/file.bin`, requests, sockets };
}

/** The bytes that a request asks for, with `end` exclusive. */
export function askedRange(request, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(request.headers.range ?? '') ?? [];
  if (first === undefined) return undefined;
  if (first === '') return { start: Math.max(0, size - Number(last)), end: size };
  return { start: Number(first), end: Math.min(size, last === '' ? size : Number(last) + 1) };
}

/**
 * Answers as a good server does, but for the given quirks: `range` maps the range that was asked to the one that is
 * sent, a header that is `null` is left out, and `send` writes the body.
 */
export function sendFile(request, response, data, { range = (asked) => asked, headers = {}, send = undefined } = {}) {
  const asked = askedRange(request, data.length);
  if (asked && asked.start >= data.length) {
    return response.writeHead(416, { 'content-range': `bytes */${data.length}` }).end();
  }
  const part = asked && range(asked);
  const body = part ? data.subarray(part.start, part.end) : data;
  const all = {
    etag: `"${createHash('md5').update(data).digest('hex')}"`,
    'accept-ranges': 'bytes',
    'content-length': body.length,
    ...(part && { 'content-range': `bytes ${part.start}-${part.end - 1}/${data.length}` }),
    ...headers,
  };
  response.writeHead(part ? 206 : 200, Object.fromEntries(Object.entries(all).filter(([, value]) => value !== null)));
  return send ? send(body) : response.end(body);
}

/** A `send` that closes the connection after some bytes. */
export const cutAfter = (response, count) => (body) =>
  body.length <= count ? response.end(body) : response.write(body.subarray(0, count), () => response.socket?.end());

/** The three ways to read a file, each resolving to its bytes. */
export const READS = {
  openURL: async (fs, url, options) => buffer(await fs.openURL(url, options)),
  download: (fs, url, options) => fs.download(url, options),
  'copy to disk': async (fs, url, options) => {
    const path = join(tempDir(), 'copy');
    await fs.copy(url, path, options);
    return readFileSync(path);
  },
};

/** A forward proxy. `seen` holds its request lines; `refuse` gives a status with which to turn a request down. */
export async function startProxy({ refuse = (_request) => undefined, tls = undefined } = {}) {
  const seen = [];
  const proxy = await serve((request, response) => {
    seen.push(`${request.method} ${request.url}`);
    if (refuse(request)) return response.writeHead(refuse(request)).end();
    const [, port, path] = /^http:\/\/[^/]*:(\d+)(.*)$/.exec(request.url);
    const { 'proxy-authorization': _, ...headers } = request.headers;
    const onward = http.request({ host: '127.0.0.1', port, path, method: request.method, headers, agent: false });
    onward.on('response', (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)));
    request.pipe(onward.on('error', () => response.destroy()));
  }, tls);
  proxy.server.on('connect', (request, socket) => {
    seen.push(`CONNECT ${request.url}`);
    socket.on('error', () => {});
    if (refuse(request)) return socket.end(`HTTP/1.1 ${refuse(request)} No\r\n\r\n`);
    const onward = connect(Number(request.url.split(':')[1]), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(onward).pipe(socket);
    }).on('error', () => socket.destroy());
    socket.on('close', () => onward.destroy());
  });
  return { ...proxy, seen };
}

/** A self-signed certificate for 127.0.0.1, with its key. */
export function certificate() {
  const dir = mkdtempSync(join(tmpdir(), 'afs-tls-'));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout key -out cert';
  const subject = ['-subj', `/CN=${dir.slice(-6)}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...request.split(' '), ...subject], { cwd: dir, stdio: 'ignore' });
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(dir, name), 'utf8'));
  rmSync(dir, { recursive: true });
  return { key, cert };
}

/** `url`, through a link that resets each connection once it has carried `resetAfter` bytes. */
export async function throughFlakyLink(url, resetAfter) {
  const { port } = new URL(url);
  const link = await startLink({ ...PROFILES.flaky, rttMs: 4, connectionRate: 50e6, to: Number(port), resetAfter });
  onTestFinished(() => link.close());
  return url.replace(`:${port}`, `:${link.port}`);
}

/** `rclone serve webdav` on a new directory, until the test ends. */
export async function startRclone() {
  const [root, port] = [tempDir(), await freePort()];
  const flags = ['--addr', `127.0.0.1:${port}`, '--dir-cache-time', '0s', '--config', ''];
  const child = spawn('rclone', ['serve', 'webdav', ...flags, root], { stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  const url = `http://127.0.0.1:${port}/`;
  await expect.poll(() => fetch(url).then(({ ok }) => ok), { timeout: 20_000 }).toBe(true);
  return { root, port, url };
}
