import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as disk from 'node:fs';
import { createServer } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createService } from '../../index.js';
import { lockName } from '../../src/core/staging-name.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { tree } from './support.js';

const MIB = 1 << 20;
const DATA = noise(12 * MIB);

/** Serves `origin.data` with ranges. The `stalled` client never gets a byte from `stallAt` on, however often it asks. */
async function serve(data, stallAt = Infinity) {
  const origin = { data, sent: [] };
  const server = createServer((request, response) => {
    const { length } = origin.data;
    const [, first = 0, last] = /(\d+)-(\d*)/.exec(request.headers.range ?? '') ?? [];
    const [start, end] = [Number(first), Math.min(length, last ? Number(last) + 1 : length)];
    const range = request.headers.range && { 'content-range': `bytes ${start}-${end - 1}/${length}` };
    const etag = `"${length}-${sha256(origin.data.subarray(0, 64))}"`;
    response.writeHead(range ? 206 : 200, { etag, 'content-length': end - start, ...range });
    if (request.method === 'HEAD') return response.end();
    const isStalled = request.headers['x-client'] === 'stalled';
    if (!isStalled) origin.sent.push({ start, end });
    const stop = isStalled ? Math.min(end, stallAt) : end;
    response.write(origin.data.subarray(start, stop));
    if (stop === end) response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(origin, { url: `http://127.0.0.1:${server.address().port}/a?token=secret` });
}

function recordedBytes(path) {
  const record = disk.readFileSync(`${path}.partial.afs`, 'utf8');
  return [...record.matchAll(/"length":(\d+),/g)].reduce((sum, [, length]) => sum + Number(length), 0);
}

/** Starts a download in another process, and waits until it has written all that the server will give. */
async function stalledDownload() {
  const [dir, origin] = [tempDir(), await serve(DATA, 9 * MIB)];
  const script = `
    const [library, url, path] = process.argv.slice(1);
    const http = { headers: { 'x-client': 'stalled' } };
    await (await import(library)).createService({ http }).copy(url, path, { resume: true });`;
  const library = new URL('../../dist/index.js', import.meta.url).href;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script, library, origin.url, `${dir}/a`]);
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL') && exited;
  onTestFinished(kill);
  await vi.waitFor(() => expect(recordedBytes(`${dir}/a`)).toBeGreaterThanOrEqual(9 * MIB), 40_000);
  return { dir, origin, kill };
}

async function download(url, path) {
  await createService().copy(url, path, { resume: true });
  return sha256(disk.readFileSync(path));
}

it('goes on after kill -9 from what was written', async () => {
  const { dir, origin, kill } = await stalledDownload();
  await kill();
  expect(disk.readdirSync(dir).sort()).toEqual([lockName('a', 'download'), 'a.partial', 'a.partial.afs']);
  expect(disk.readFileSync(`${dir}/a.partial.afs`, 'utf8')).not.toContain('secret');
  expect(await download(origin.url, `${dir}/a`)).toBe(sha256(DATA));
  // The first request starts at 0, to learn the version.
  expect(origin.sent.filter(({ start }) => start > 0 && start < 9 * MIB)).toEqual([]);
  expect(origin.sent.filter(({ start }) => start === 9 * MIB)).toHaveLength(1);
  expect(tree(dir)).toEqual(['a']);
});

it('starts again after kill -9 if the source has changed', async () => {
  const { dir, origin, kill } = await stalledDownload();
  await kill();
  origin.data = noise(DATA.length, 2);
  expect(await download(origin.url, `${dir}/a`)).toBe(sha256(origin.data));
  expect(tree(dir)).toEqual(['a']);
});

it('leaves the partial file of a running process alone', async () => {
  const { dir, origin } = await stalledDownload();
  const { ino } = disk.statSync(`${dir}/a.partial`);
  expect(await download(origin.url, `${dir}/a`)).toBe(sha256(DATA));
  expect(disk.statSync(`${dir}/a.partial`).ino).toBe(ino);
});

it.each(['UVWXYZ', 'Z'])('does not take a file that is there for the start of %s', async (content) => {
  const path = `${tempDir()}/a`;
  disk.writeFileSync(path, 'abc');
  expect(await download((await serve(Buffer.from(content))).url, path)).toBe(sha256(content));
});
