import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join, relative } from 'node:path';
import { onTestFinished } from 'vitest';
import { sha256, tempDir } from '../support/files.js';

/** Writes files, given as `{ path: content }`, into `dir`. */
export function folder(files = {}, dir = tempDir()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), content);
  }
  return dir;
}

/** The files under a directory, as `{ path: text }`. */
export function contents(...segments) {
  const dir = join(...segments);
  const files = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.map((path) => [relative(dir, path), readFileSync(path, 'utf8')]));
}

/**
 * A web server with ranges, for the running test. It records `requests` and counts the bytes `sent`. While `stallAt`
 * is set, it sends no byte at or past that offset, until `release` is called.
 */
export async function serve(files = {}) {
  const held = [];
  const site = {
    url: '',
    files,
    requests: [],
    sent: 0,
    stallAt: Number.POSITIVE_INFINITY,
    release() {
      site.stallAt = Number.POSITIVE_INFINITY;
      for (const finish of held.splice(0)) finish();
    },
  };
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const name = decodeURIComponent(request.url.slice(1).replace(/\?.*/, ''));
    site.requests.push({ method, name, headers });
    if (method === 'PUT') {
      const chunks = await request.toArray().catch(() => undefined);
      if (!chunks) return;
      files[name] = Buffer.concat(chunks);
      return response.writeHead(201).end();
    }
    if (typeof files[name] === 'number' || !(name in files)) return response.writeHead(files[name] ?? 404).end();
    const body = Buffer.from(files[name]);
    const [, from, to] = (body.length > 0 && /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? '')) || [];
    const [start, end] = [Number(from ?? 0), Math.min(body.length, to ? Number(to) + 1 : body.length)];
    response.writeHead(from ? 206 : 200, {
      etag: `"${sha256(body.subarray(0, 4096))}"`,
      'content-length': end - start,
      ...(from && { 'content-range': `bytes ${start}-${end - 1}/${body.length}` }),
    });
    const send = (first, last) => {
      if (response.destroyed || method === 'HEAD') return;
      site.sent += last - first;
      response.write(body.subarray(first, last));
    };
    const pause = Math.max(start, Math.min(end, site.stallAt));
    response.flushHeaders();
    send(start, pause);
    if (pause < end) await new Promise((resolve) => held.push(resolve));
    send(pause, end);
    response.end();
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  site.url = `http://127.0.0.1:${server.address().port}/`;
  return site;
}

/** The offset of a byte, past the first 5 MiB, that the download of `big` into `dir` has recorded as written. */
export function recordedByte(dir) {
  const record = join(dir, 'big.partial.afs');
  const runs = existsSync(record) ? readFileSync(record, 'utf8').matchAll(/"offset":(\d+),"length":(\d+),/g) : [];
  return [...runs].map(([, offset, length]) => Number(offset) + Number(length) - 1).find((last) => last >= 5 << 20);
}

/** Lets the site go on, with one recorded byte of `big` changed: only a download that resumes gets the right bytes. */
export function spoilRecordedByte(site, dir) {
  site.files.big = Buffer.from(site.files.big);
  site.files.big[recordedByte(dir)] ^= 1;
  site.release();
}
