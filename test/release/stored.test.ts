// Release 0.1.0 wrote the files that these tests open, but for config.yaml, which it read. They are never edited.
import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createService } from '../../index.js';
import { createCache, fetchManifest, loadConfig, loadManifest } from '../../src/manifest/index.js';
import { runWorker } from '../../src/queue/index.js';
import { contents, folder } from '../cli/support.js';
import { serve } from '../grab/support.js';
import { useRedis } from '../queue/support.js';
import { sha256, tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';

const MIB = 1 << 20;
const TREE = { '0123': 'four\n', '${odd}: yes': 'three\n', 'a.txt': 'one\n', 'sub/b c#.txt': 'two\n' };

const stored = (name) => fileURLToPath(new URL(`0.1.0/${name}`, import.meta.url));

function copyOf(name) {
  const dir = tempDir();
  cpSync(stored(name), dir, { recursive: true });
  return dir;
}

/** A service to which `handler` answers as the host files.test. */
async function reaching(handler) {
  const { url, requests } = await serve(handler);
  const fs = createService({ retries: 0, http: { proxy: url } });
  onTestFinished(() => fs.close());
  return { fs, requests };
}

it('goes on from a partial download, and fetches only the rest', async () => {
  const [dir, whole] = [copyOf('partial'), Buffer.alloc(6 * MIB, '0123456789abcdefg')];
  execFileSync('gunzip', [join(dir, 'big.partial.gz')]);
  // The 5 MiB that the partial file holds are sent as zeros, so a download that took them again would be wrong.
  const sent = Buffer.from(whole).fill(0, 0, 5 * MIB);
  const starts = [];
  const { fs } = await reaching(({ headers }, response) => {
    const [first, last] = headers.range.match(/\d+/g).map(Number);
    starts.push(first);
    const part = sent.subarray(first, (last ?? sent.length) + 1);
    const range = `bytes ${first}-${first + part.length - 1}/${sent.length}`;
    response.writeHead(206, { etag: '"one"', 'content-length': part.length, 'content-range': range }).end(part);
  });
  await fs.copy('http://files.test/big', join(dir, 'big'), { resume: true });
  expect(sha256(readFileSync(join(dir, 'big')))).toBe(sha256(whole));
  expect(readdirSync(dir)).toEqual(['big']);
  // The first request is the one that learns the size and the version.
  expect(Math.min(...starts.slice(1))).toBe(5 * MIB);
});

it('fetches the files of a manifest', async () => {
  const { fs } = await reaching(({ url }, response) =>
    response.end(TREE[decodeURIComponent(url.replace('http://files.test/v1/', ''))]),
  );
  const directory = tempDir();
  await fetchManifest(fs, await loadManifest(fs, stored('manifest.yaml')), { directory });
  expect(contents(directory)).toEqual(TREE);
});

it('takes files from a cache, with no request', async () => {
  const { fs, requests } = await reaching((_request, response) => response.writeHead(404).end());
  const [directory, cache, manifest] = [tempDir(), copyOf('cache'), await loadManifest(fs, stored('manifest.yaml'))];
  expect(await fetchManifest(fs, manifest, { directory, cache })).toMatchObject({ cached: 4, downloaded: 0 });
  expect(contents(directory)).toEqual(TREE);
  expect(readFileSync(await createCache(fs, cache).path(manifest, 'a.txt'), 'utf8')).toBe('one\n');
  expect(requests).toEqual([]);
});

it('reads a config', async () => {
  const fs = createService();
  await loadConfig(fs, stored('config.yaml'), { env: { TOKEN: 'secret' } });
  expect(fs.optionsAt('http://files.test/private/f')).toMatchObject({
    retries: 7,
    timeout: 30_000,
    http: { auth: { token: 'secret' }, headers: { 'x-literal': '${TOKEN}' } },
  });
  expect(fs.optionsAt('scp://backup.test/f')).toMatchObject({
    ssh: { password: '0123', insecureIgnoreHostKey: false },
  });
});

describe.skipIf(!installed('redis-server'))('a job in Redis', () => {
  const server = useRedis();
  const SOURCES = { a: 'one', 'sub/b': 'two' };

  it.each([
    ['copy', SOURCES],
    ['move', {}],
  ])('is carried by a worker: %s', async (name, left) => {
    const [root, client, controller] = [tempDir(), new Redis(server.url), new AbortController()];
    onTestFinished(() => client.disconnect());
    folder(SOURCES, join(root, 'from'));
    // Each line is a command that restores one key.
    const lines = readFileSync(stored(`${name}-job.jsonl`), 'utf8').replaceAll('/tmp/stored-job', root);
    for (const line of lines.trim().split('\n')) await client.call(...JSON.parse(line));

    const worker = runWorker(createService(), { redis: server.url, name, signal: controller.signal });
    onTestFinished(() => controller.abort() ?? worker);
    const [, job] = JSON.parse(/^.*"transfer".*$/m.exec(lines)[0]);
    const report = await vi.waitUntil(() => client.hget(job, 'returnvalue'), { timeout: 60_000 });
    expect(JSON.parse(report)).toEqual([3, 3]);
    expect(contents(root, 'to')).toEqual({ renamed: 'one', 'sub/b': 'two' });
    expect(statSync(join(root, 'to/renamed')).mode & 0o777).toBe(0o640);
    expect(contents(root, 'from')).toEqual(left);
  });
});
