import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { Volume } from 'memfs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createAssets, createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { cleanEnvironment } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { codeOf, fakerWith, ROOTS, small, textsOf } from './support.js';

it.each(Object.values(ROOTS))('has the abilities of the real store at %s', async (url) => {
  const options = {
    s3: { anonymous: true, region: 'us-east-1' },
    gs: { anonymous: true },
    az: { account: 'any', anonymous: true },
  };
  const { foldsNames: _, ...real } = await createService(options).capabilities(url);
  expect(await createFaker(options).capabilities(url)).toEqual(real);
});

it('neither reads nor writes the disk', async () => {
  const [fs, dir] = [createFaker(), tempDir()];
  writeFileSync(`${dir}/real`, 'real');
  await fs.upload(`${dir}/fake`, 'fake');
  expect([readdirSync(dir), await textsOf(fs, dir)]).toEqual([['real'], { fake: 'fake' }]);
});

it('loads no SDK, and lets the process end, under plain Node', () => {
  const script = `import { createRequire } from 'node:module';
    import { createFaker } from 'afs-ts/faker';
    const fs = createFaker();
    fs.fail({ effect: 'stall', times: 3 });
    for (const root of ${JSON.stringify(Object.values(ROOTS))}) await fs.upload(root + 'a', 'x');
    const loaded = Object.keys(createRequire(import.meta.url).cache);
    console.log(fs.calls.length, loaded.filter((path) => /aws-sdk|google|@azure|ssh2/.test(path)).length);`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { env: cleanEnvironment() });
  expect(`${output}`).toBe('10 0\n');
});

it('keeps stores, hosts, endpoints and fakers apart', async () => {
  const fs = createFaker();
  const urls = [
    '/a',
    'mem://localhost/a',
    'scp://localhost/a',
    'scp://localhost:2222/a',
    's3://b/a',
    'gs://b/a',
    'https://b/a',
    'scp://me@h/~/a',
    'scp://you@h/~/a',
  ];
  for (const url of urls) await fs.upload(url, url);
  for (const url of urls) expect([`${await fs.download(url)}`, await createFaker().exists(url)]).toEqual([url, false]);
  expect(await fs.exists('s3://b/a', { s3: { endpoint: 'https://storage.example.com' } })).toBe(false);
  expect(`${await fs.download('sftp://you@h:22/home/me/a')}`).toBe('scp://me@h/~/a');
});

it('keeps its files through other credentials and close(), but not reset()', async () => {
  const fs = small();
  const urls = Object.values(ROOTS).map((root) => `${root}a`);
  const found = (options) => Promise.all(urls.map((url) => fs.exists(url, options)));
  for (const url of urls) await fs.upload(url, 'x');
  await fs.close();
  expect(await found({ s3: { profile: 'other' }, ssh: { password: 'other' } })).not.toContain(false);
  fs.fail();
  fs.reset();
  expect(fs.calls).toEqual([]);
  expect(await found()).not.toContain(true);
  for (const url of urls) await fs.upload(url, 'y');
  expect(await found()).not.toContain(false);
});

it('checks the options of real stores, and uses a volume that it is given', async () => {
  expect(() => createFaker({ s3: { regoin: 'x' } })).toThrow(/unknown option "s3.regoin"/);
  expect(() => createFaker({ pageSize: 0 })).toThrow(/"pageSize" must be/);
  const volume = new Volume();
  await createFaker({ mem: { volume } }).upload('mem://localhost/a', 'x');
  expect(volume.toJSON()).toEqual({ '/a': 'x' });
});

it('lists a bucket in pages, with attributes for gs alone', async () => {
  for (const [root, contentType] of [
    [ROOTS.s3, undefined],
    [ROOTS.gs, 'text/plain'],
  ]) {
    const fs = await fakerWith(root, {
      'a.txt': '',
      'b/1': '',
      'b/2': '',
      'b/3': '',
      b0: '',
      '\u{1F600}': '',
      '\uFF5E': '',
    });
    const objects = await fs.list(root);
    expect(new Set(objects.map(({ path }) => path))).toEqual(new Set(['a.txt', 'b', 'b0', '\u{1F600}', '\uFF5E']));
    expect([objects.length, objects[0].contentType]).toEqual([5, contentType]);
    expect(fs.calls.length).toBeGreaterThanOrEqual(3);
  }
});

it('holds to the limits of buckets', async () => {
  const fs = createFaker();
  const refusals = [
    fs.upload(`s3://bucket/${'é'.repeat(513)}`, ''),
    fs.upload('gs://bucket/a\nb', ''),
    fs.upload('s3://bucket/a', '', { partSize: 1024 }),
    fs.upload('s3://bucket/a', '', { metadata: { a: 'x'.repeat(2048) } }),
    fs.upload('s3://bucket/a', '', { mode: 0o600 }),
  ];
  expect(await Promise.all(refusals.map(codeOf))).toEqual([
    ...Array(3).fill('INVALID_ARGUMENT'),
    'LIMIT_EXCEEDED',
    'UNSUPPORTED',
  ]);
});

it('gives an object in parts the ETag that S3 would', async () => {
  const md5 = (data) => createHash('md5').update(data).digest();
  const { version } = await small().upload('s3://bucket/a', `${'a'.repeat(16)}b`);
  expect(version).toBe(`${md5(Buffer.concat([md5('a'.repeat(16)), md5('b')])).toString('hex')}-2`);
});

it.each([ROOTS.s3, ROOTS.gs])('lists the MD5 in %s, so that a sync compares content without a read', async (root) => {
  const fs = createFaker();
  await fs.upload(`${root}a`, 'same');
  await fs.upload('gs://other/a', 'same');
  expect(await fs.sync('gs://other/', root, { compare: 'content' })).toMatchObject({ files: 0, skipped: 1 });
  expect(fs.calls.map(({ operation }) => operation)).not.toContain('read');
});

it('keeps times as exactly as each store does', async () => {
  const fs = createFaker();
  const timeIn = async (root) => {
    await fs.upload(`${root}a`, 'x', { modified: new Date(1_000_000_123) });
    return (await fs.stat(`${root}a`)).modified.getTime();
  };
  expect(await Promise.all([ROOTS.file, ROOTS.gs, ROOTS.scp].map(timeIn))).toEqual([1_000_000_123, 1e9, 1e9]);
});

it.each([ROOTS.s3, ROOTS.gs])('shares no buffer or metadata with its caller in %s', async (root) => {
  const [fs, data, metadata] = [createFaker(), Buffer.from('abc'), { a: 'a' }];
  await fs.upload(`${root}a`, data, { metadata });
  for await (const chunk of await fs.openURL(`${root}a`)) chunk.fill(0);
  data.fill(0);
  metadata.a = 'changed';
  (await fs.stat(`${root}a`)).metadata.a = 'changed';
  expect([`${await fs.download(`${root}a`)}`, (await fs.stat(`${root}a`)).metadata]).toEqual(['abc', { a: 'a' }]);
});

it.each([ROOTS.s3, ROOTS.gs])('honours a signed URL of %s, for its method and until it expires', async (root) => {
  const [fs, url] = [createFaker(), `${root}a b/../é?`];
  const [put, get] = [await fs.sign(url, { method: 'PUT' }), await fs.sign(url, { expiresIn: 60 })];
  await fs.upload(put, 'x');
  expect([`${await fs.download(get)}`, `${await fs.download(url)}`, await codeOf(fs.upload(get, 'y'))]).toEqual([
    'x',
    'x',
    'PERMISSION_DENIED',
  ]);
  vi.setSystemTime(Date.now() + 61_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(await codeOf(fs.download(get))).toBe('PERMISSION_DENIED');
});

it('serves a file under any query, unless one was written under it', async () => {
  const fs = createFaker();
  await createAssets(fs, 'https://example.com/', { a: 'plain' });
  await fs.upload('https://example.com/a?page=2', 'second');
  const texts = await Promise.all(['?token=1', '?page=2'].map((query) => fs.download(`https://example.com/a${query}`)));
  expect(texts.map(String)).toEqual(['plain', 'second']);
});
