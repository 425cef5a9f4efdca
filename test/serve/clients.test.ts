import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { toNodeListener } from '../../src/serve/index.js';
import { contents, folder, serve } from '../cli/support.js';
import { modelOf } from '../s3/support.js';
import { SECRET } from '../servers/s3/index.mjs';
import { afs, cleanEnvironment, startAfs } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';

const BIG = noise(4 << 20);

async function start(url, flags = [], env = {}) {
  const { child, done } = startAfs(['serve', url, '--port', '0', ...flags], { env });
  const origin = String(await once(child.stdout, 'data')).trim();
  return { origin, stop: () => child.kill('SIGINT') && done };
}

const run = async (program, args, cwd?) =>
  (await promisify(execFile)(program, args, { cwd, env: cleanEnvironment() })).stdout;

it.skipIf(!installed('curl'))('lets curl resume, on loopback and for its own names alone', async () => {
  const [{ origin, stop }, out] = [await start(folder({ big: BIG })), folder()];
  expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
  writeFileSync(join(out, 'big'), BIG.subarray(0, 1000));
  const status = (...args) => run('curl', ['-s', '-o', 'big', '-w', '%{http_code}', ...args, `${origin}big`], out);
  expect(await status('-C', '-', '--etag-save', 'tag')).toBe('206');
  expect(sha256(readFileSync(join(out, 'big')))).toBe(sha256(BIG));
  expect(await status('--etag-compare', 'tag')).toBe('304');
  expect(await status('-H', 'Host: other.example')).toBe('403');
  expect((await stop()).status).toBe(130);
});

it.skipIf(!installed('aria2c'))('gives aria2c a file of a zip in ranges', async () => {
  const out = folder();
  await createService().upload(`${out}/a.zip/zip://big`, BIG);
  const { origin, stop } = await start(`${out}/a.zip/zip://`, ['--verbose']);
  writeFileSync(join(out, 'big'), BIG.subarray(0, 1 << 20));
  await run('aria2c', ['--no-conf', '-q', '-c', '-x4', '-s4', '-k1M', `${origin}big`], out);
  expect(sha256(readFileSync(join(out, 'big')))).toBe(sha256(BIG));
  expect((await stop()).stderr).toMatch(
    /^serving .*\n(20[06] GET \/big\n)*206 GET \/big\n(20[06] GET \/big\n)*afs: interrupted\n$/,
  );
});

it.skipIf(!installed('rclone'))('lets rclone copy a tree', async () => {
  const [files, out] = [{ 'a b&c#.txt': 'a', 'd/é/100%': 'b', 'd/empty': '' }, folder()];
  const { origin } = await start(folder(files));
  await run('rclone', ['--config', '/dev/null', 'copy', '--http-url', origin, ':http:', out]);
  expect(contents(out)).toEqual(files);
});

it('reaches the store as its flags say', async () => {
  const [{ origin: endpoint, put }, refusing, zip] = [await modelOf(), await serve(), join(folder(), 'a.zip')];
  await createService().upload(`${zip}/zip://index.html`, 'home');
  put('a.zip', readFileSync(zip));
  const env = { AWS_ACCESS_KEY_ID: 'A', AWS_SECRET_ACCESS_KEY: SECRET, AWS_ENDPOINT_URL: refusing.url };
  const { origin } = await start('s3://bucket/a.zip/zip://', ['--endpoint', endpoint], env);
  expect(await (await fetch(origin)).text()).toBe('home');
});

it('puts its flags over each base of the config file, and keeps the rest', async () => {
  const [site, config] = [await serve({ 'd/big': BIG }), join(folder(), 'config.json')];
  const own = { chunks: 2, chunkSize: '1M', http: { headers: { a: 'config', b: 'config' } } };
  for (const base of [site.url, `${site.url}d`]) {
    writeFileSync(config, JSON.stringify({ stores: { [base]: own } }));
    const { origin } = await start(site.url, ['--config', config, '-H', 'a: flag']);
    expect((await (await fetch(`${origin}d/big`)).arrayBuffer()).byteLength).toBe(BIG.length);
    expect(site.requests.splice(0).map(({ headers }) => headers)).toContainEqual(
      expect.objectContaining({ a: 'flag', b: 'config', range: `bytes=${2 << 20}-${(3 << 20) - 1}` }),
    );
  }
});

it('says how to serve what is in an archive', async () => {
  const result = await afs(['serve', 'a.zip'], { cwd: folder({ 'a.zip': '' }) });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('add /zip://') });
});

it('breaks the connection when a body fails, and cancels a body when the client leaves', async () => {
  let cancelled;
  const left = new Promise((resolve) => {
    cancelled = resolve;
  });
  const bodies = [
    new ReadableStream({ start: (body) => body.enqueue(BIG), pull: (body) => body.error(new Error()) }),
    new ReadableStream({ pull: (body) => body.enqueue(BIG), cancel: cancelled }),
  ];
  const server = createServer(toNodeListener(async () => new Response(bodies.shift())));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  await expect(fetch(url).then((reply) => reply.arrayBuffer())).rejects.toThrow();
  await (await fetch(url)).body.cancel();
  await left;
});
