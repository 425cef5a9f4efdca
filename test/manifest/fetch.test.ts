import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { createManifest, fetchManifest, formatManifest } from '../../src/manifest/index.js';
import { contents, folder, recordedByte, serve, spoilRecordedByte } from '../cli/support.js';
import { afs, startAfs, until } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { freePort, hasServer, useServer } from '../support/servers.js';

const MIB = 1 << 20;
const BIG = noise(12 * MIB);

const manifestOf = (base, files) =>
  createManifest(Object.entries(files).map(([name, content]) => ({ name, url: base + name, sha256: sha256(content) })));
const fetch = (manifest, options) => fetchManifest(createService({ retryDelay: 1 }), manifest, options);

describe('fetch', () => {
  it('downloads what is missing or wrong, each digest once, and then makes no request', async () => {
    const files = { right: 'r', stale: 'new', 'deep/twin': 'new', empty: '' };
    const [site, directory] = [await serve(files), folder({ right: 'r', stale: 'old' })];
    const events = [];
    const result = await fetch(manifestOf(site.url, files), { directory, onProgress: (event) => events.push(event) });
    expect([result, contents(directory)]).toEqual([{ present: 1, cached: 1, downloaded: 2, bytes: 3 }, files]);
    expect(events.at(-1)).toMatchObject({ files: 4, totalFiles: 4, bytes: 6, totalBytes: 6 });
    expect(await fetch(manifestOf(site.url, files), { directory })).toMatchObject({ present: 4 });
    expect(site.requests.map(({ name }) => name).sort()).toEqual(['empty', 'stale']);
  });

  it('fetches several files into one archive', async () => {
    const files = { a: '1', b: '2', 'deep/c': '3' };
    const [site, directory] = [await serve(files), `${folder()}/all.zip/zip://localhost/`];
    expect(await fetch(manifestOf(site.url, files), { directory })).toMatchObject({ downloaded: 3 });
    expect(await fetch(manifestOf(site.url, files), { directory, check: true })).toMatchObject({ present: 3 });
  });

  it('finishes the others when some fail, shows both digests, and exits with 1', async () => {
    const site = await serve({ good: 'g', bad: 'tampered', kept: 'tampered' });
    const input = formatManifest(manifestOf(site.url, { bad: 'b', gone: 'x', kept: 'k', good: 'g' }));
    const cwd = folder({ kept: 'mine' });
    const { status, stderr } = await afs(['fetch', '-', '--concurrency', '1', '--cache', 'cache'], { cwd, input });
    expect([status, contents(cwd)]).toEqual([1, { good: 'g', kept: 'mine', [`cache/${sha256('g')}`]: 'g' }]);
    const [mismatch] = stderr.split('\n');
    for (const part of ['afs: bad: ', sha256('b'), sha256('tampered')]) expect(mismatch).toContain(part);
    expect(stderr).toContain('4 files: 1 downloaded (1 B), 0 cached, 0 present, 3 failed');
  });

  it('starts no transfer if the manifest has a mistake', async () => {
    const site = await serve({ a: 'a' });
    const cwd = folder({
      'm.yaml': `${formatManifest(manifestOf(site.url, { a: 'a' }))}- url: x\n  dest: b\n  sha256: 1\n`,
    });
    expect(await afs(['fetch', 'm.yaml'], { cwd })).toMatchObject({
      status: 1,
      stderr: 'afs: m.yaml: line 7: files[1].sha256 must be 64 hexadecimal digits, not 1\n',
    });
    expect(site.requests).toEqual([]);
  });

  it('fails for a directory at either end, and writes nothing into it', async () => {
    const directory = folder({ 'source/inner': 'a', 'taken/inner': 'x', a: 'a' });
    const before = contents(directory);
    const manifest = createManifest([
      { name: 'taken', url: join(directory, 'a'), sha256: sha256('a') },
      { name: 'new', url: join(directory, 'source'), sha256: sha256('a') },
    ]);
    await expect(fetch(manifest, { directory })).rejects.toMatchObject({ code: 'INCOMPLETE', failures: { length: 2 } });
    expect(contents(directory)).toEqual(before);
  });

  it('never takes a foreign partial, or another file of the manifest, for its own', async () => {
    const files = { 'a.partial': 'a file in its own right', a: BIG, b: noise(12 * MIB, 2) };
    const [site, directory] = [await serve(files), folder({ 'b.partial': 'left by another tool' })];
    await fetch(manifestOf(site.url, files), { directory, concurrency: 1 });
    expect(await fetch(manifestOf(site.url, files), { directory, check: true })).toMatchObject({ present: 3 });
  });

  it('reads a file in one request under single_stream, or below segment_min_size', async () => {
    for (const setting of ['single_stream: yes', `segment_min_size: ${16 * MIB}`]) {
      const site = await serve({ big: BIG });
      const input = `settings:\n  ${setting}\n${formatManifest(manifestOf(site.url, { big: BIG }))}`;
      expect([(await afs(['fetch', '-'], { cwd: folder(), input })).status, site.requests.length]).toEqual([0, 1]);
    }
  });

  it('does not follow a link out of the directory for a remote manifest', async () => {
    const [site, cwd, outside] = [await serve({ 'link/a': 'a' }), folder(), folder()];
    site.files.m = formatManifest(manifestOf(site.url, { 'link/a': 'a' }));
    symlinkSync(outside, join(cwd, 'link'));
    const { status, stderr } = await afs(['fetch', `${site.url}m`], { cwd });
    expect([status, stderr, readdirSync(outside)]).toEqual([1, expect.stringContaining('through the link'), []]);
  });

  it("does not send the manifest's header to the servers of its files", async () => {
    const [site, other] = [await serve(), await serve({ a: 'a' })];
    site.files.m = formatManifest(manifestOf(other.url, { a: 'a' }));
    const { status } = await afs(['fetch', `${site.url}m`, '-H', 'X-Key: k'], { cwd: folder() });
    expect([status, other.requests]).toEqual([2, []]);
  });

  it.each([
    ['SIGINT', 130],
    ['SIGKILL', null],
  ])('stops on %s, and the next run resumes', async (signal, status) => {
    const [site, cwd] = [await serve({ big: BIG }), folder()];
    const options = { cwd, input: formatManifest(manifestOf(site.url, { big: BIG })) };
    site.stallAt = 8 * MIB;
    const { child, done } = startAfs(['fetch', '-'], options);
    await until(() => recordedByte(cwd));
    child.kill(signal);
    expect([(await done).status, existsSync(join(cwd, 'big'))]).toEqual([status, false]);

    spoilRecordedByte(site, cwd);
    expect((await afs(['fetch', '-'], options)).status).toBe(0);
    expect([readdirSync(cwd), sha256(readFileSync(join(cwd, 'big')))]).toEqual([['big'], sha256(BIG)]);
  });
});

describe('fetch with a cache', () => {
  it('repairs a damaged entry', async () => {
    const [site, cache, directory] = [await serve({ a: 'a' }), folder({ [sha256('a')]: 'b' }), folder()];
    const warnings = [];
    await fetch(manifestOf(site.url, { a: 'a' }), { directory, cache, onWarning: ({ code }) => warnings.push(code) });
    expect([contents(directory), contents(cache), warnings]).toEqual([
      { a: 'a' },
      { [sha256('a')]: 'a' },
      ['CHECKSUM_MISMATCH'],
    ]);
  });

  it('warns once of a cache that is down, and succeeds', async () => {
    const files = { a: 'a', b: 'b', c: 'c' };
    const input = formatManifest(manifestOf((await serve(files)).url, files));
    const cache = `http://127.0.0.1:${await freePort()}/`;
    const { status, stderr } = await afs(['fetch', '-', '-q', '--cache', cache], { cwd: folder(), input });
    expect([status, stderr]).toEqual([0, expect.stringMatching(/^afs: the cache failed: [^\n]+\n$/)]);
  });

  it('shares a folder between processes, of which one was killed while it wrote', async () => {
    const [site, cache] = [await serve({ big: BIG }), folder()];
    const manifest = manifestOf(site.url, { big: BIG });
    site.stallAt = 8 * MIB;
    const script = `import { createService } from 'afs-ts'; import { createCache } from 'afs-ts/manifest';
      await createCache(createService(), ${JSON.stringify(cache)}).path(${JSON.stringify(manifest)}, 'big');`;
    const killed = startAfs([], { nodeArgs: ['--input-type=module', '-e', script] });
    await until(() => site.sent >= 8 * MIB && readdirSync(cache).length > 0);
    killed.child.kill('SIGKILL');
    await killed.done;
    expect(readdirSync(cache)).toEqual([expect.stringMatching(/^\.afs-.*\.tmp$/)]);

    site.release();
    const dirs = [folder(), folder(), folder()];
    const runs = dirs.map((cwd) =>
      afs(['fetch', '-', '-q', '--cache', cache], { cwd, input: formatManifest(manifest) }),
    );
    for (const run of await Promise.all(runs)) expect(run).toMatchObject({ status: 0, stderr: '' });
    for (const path of [join(cache, sha256(BIG)), ...dirs.map((dir) => join(dir, 'big'))]) {
      expect(sha256(readFileSync(path))).toBe(sha256(BIG));
    }
  }, 180_000);
});

describe.skipIf(!hasServer('s3-ceph') || !hasServer('nginx'))("a file of xget's", () => {
  const [ceph, nginx] = [useServer('s3-ceph'), useServer('nginx')];

  it('fetches from S3 and nginx, fills a bucket, and is then served from it', async () => {
    const fs = createService({ s3: s3Options(ceph) });
    const [artifacts, cache] = [await createBucket(ceph), await createBucket(ceph)];
    await fs.upload(`s3://${artifacts}/v1-tool`, 'tool');
    await fs.upload(`s3://${artifacts}/v1-open`, 'open', { s3: { acl: 'public-read' } });
    folder({ big: BIG }, nginx.env.HTTP_ROOT);
    const keys = 'endpoint: ${S3_ENDPOINT}, access_key: ${S3_ACCESS_KEY_ID}, secret_key: ${S3_SECRET_ACCESS_KEY}';
    const cwd = folder({
      'xget.yaml': `aliases:
  private: { ${keys}, bucket: ${artifacts}, prefix: v1- }
  public: { endpoint: \${S3_ENDPOINT}, bucket: ${artifacts}, no_sign_request: true }
  team: { ${keys}, bucket: ${cache}, prefix: files/sha- }
cache: { alias: team, enabled: \${CACHE} }
settings: { parallel: 2, retries: 3, retry_delay: 10ms, segments_per_file: 4 }
files:
  - { url: "s3://private/tool", dest: "\${OUT}/tool", sha256: ${sha256('tool')} }
  - { url: "s3://public/v1-open", dest: "\${OUT}/open", sha256: ${sha256('open')} }
  - { url: "${nginx.env.HTTP_STATIC_URL}big", dest: "\${OUT}/big", sha256: ${sha256(BIG)} }
`,
    });
    const run = (OUT) => afs(['fetch', 'xget.yaml', '--json'], { cwd, env: { ...ceph.env, OUT, CACHE: 'YES' } });

    const cold = await run('first');
    expect([cold.stderr, cold.records.at(-1)]).toMatchObject(['', { downloaded: 3, failed: 0 }]);
    const entries = await fs.list(`s3://${cache}/files/`);
    expect(entries.map(({ name }) => name)).toEqual(['tool', 'open', BIG].map((each) => `sha-${sha256(each)}`).sort());

    await fs.delete(`s3://${artifacts}/`, { recursive: true });
    expect((await run('second')).records.at(-1)).toMatchObject({ cached: 3, failed: 0 });
    expect(sha256(readFileSync(join(cwd, 'second/big')))).toBe(sha256(BIG));
  });
});
