import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { setUp as setUpGs } from '../gs/support.js';
import { cleanEnvironment, until } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { createBucket, s3Client, s3Environment, s3Options } from '../support/s3.js';
import { freePort, hasServer, useServer } from '../support/servers.js';

const EXAMPLES = resolve('examples');
const MIB = 2 ** 20;

describe('examples/faker.test.ts', () => import('../../examples/faker.test.js'));

describe.skipIf(!hasServer('s3-ceph'))('the programs in examples/', () => {
  const ceph = useServer('s3-ceph');
  const environment = (added) => cleanEnvironment({ ...s3Environment(ceph), ...added });

  async function setUp() {
    const bucket = await createBucket(ceph);
    return { fs: createService({ s3: s3Options(ceph) }), bucket, url: `s3://${bucket}` };
  }

  async function run(name, args, { env = {}, cwd = tempDir() } = {}) {
    const options = { cwd, env: environment(env) };
    return (await promisify(execFile)(process.execPath, [join(EXAMPLES, name), ...args], options)).stdout.trim();
  }

  async function listen(name, ...args) {
    const port = await freePort();
    const env = environment({ PORT: String(port) });
    const child = spawn(process.execPath, [join(EXAMPLES, name), ...args], {
      env,
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    onTestFinished(() => void child.kill());
    await once(child.stdout, 'data');
    return `http://127.0.0.1:${port}`;
  }

  function post(origin, parts) {
    const body = new FormData();
    for (const [field, data, name = 'name'] of parts) body.append(field, new Blob([data]), name);
    return fetch(origin, { method: 'POST', body });
  }

  it('copy from one cloud to another', async () => {
    const [{ fs, url }, gs] = [await setUp(), await setUpGs()];
    await fs.upload(`${url}/2026/01/a.avro`, 'abc');
    await fs.upload(`${url}/2026/b.tmp`, 'no');
    const env = { STORAGE_EMULATOR_HOST: gs.server.endpoint };
    expect(await run('cross-cloud-copy.mjs', [`${url}/2026`, 'gs://bucket/old'], { env })).toBe('1 files, 3 bytes');
    expect([gs.names(), String(gs.stored('old/01/a.avro'))]).toEqual([['old/01/a.avro'], 'abc']);
  });

  it('store the wanted parts of a form, and pass over the others', async () => {
    const { fs, url } = await setUp();
    const photos = [noise(11 * MIB), noise(10, 2)];
    const reply = await post(await listen('receive-form.mjs', url), [
      ['other', noise(3 * MIB, 3)],
      ['photo', photos[0]],
      ['other', noise(MIB, 4)],
      ['photo', photos[1]],
    ]);
    const stored = await Promise.all((await reply.json()).map((name) => fs.download(`${url}/${name}`)));
    expect(stored.map(sha256)).toEqual(photos.map(sha256));
    expect(await fs.list(url)).toHaveLength(2);
  });

  it('store nothing of a form whose sender leaves, and go on serving', async () => {
    const { fs, bucket, url } = await setUp();
    const origin = await listen('receive-form.mjs', url);
    const sdk = s3Client(ceph);
    onTestFinished(() => sdk.destroy());
    const pending = async () => (await sdk.send(new ListMultipartUploadsCommand({ Bucket: bucket }))).Uploads?.length;

    const sender = request(origin, { method: 'POST', headers: { 'content-type': 'multipart/form-data; boundary=b' } });
    sender.on('error', () => {});
    sender.write('--b\r\ncontent-disposition: form-data; name="photo"; filename="a"\r\n\r\n');
    sender.write(Buffer.alloc(20 * MIB));
    await until(pending);
    sender.destroy();
    await until(async () => !(await pending()));

    expect(await fs.list(url)).toEqual([]);
    expect((await post(origin, [['photo', 'x']])).status).toBe(201);
  });

  it('store nothing under a name that climbs', async () => {
    const dir = tempDir();
    const origin = await listen('receive-form.mjs', join(dir, 'incoming'));
    expect((await post(origin, [['photo', 'x', '../../escaped']])).status).toBe(400);
    expect(readdirSync(dir)).toEqual([]);
  });

  it('answer a form that the store refuses', async () => {
    const origin = await listen('receive-form.mjs', 's3://no-such-bucket');
    expect((await post(origin, [['photo', 'x']])).status).toBe(500);
  });

  it('read one column of a remote Parquet file, and little else of it', async () => {
    const { fs, url } = await setUp();
    const prices = Array.from({ length: 2000 }, (_, row) => row);
    const photos = noise(2000 * 4096);
    const columnData = [
      { name: 'photo', type: 'BYTE_ARRAY', data: prices.map((row) => photos.subarray(row * 4096, (row + 1) * 4096)) },
      { name: 'price', type: 'INT32', data: prices },
    ];
    const { size } = await fs.upload(`${url}/a.parquet`, parquetWriteBuffer({ columnData, codec: 'UNCOMPRESSED' }));
    const output = await run('parquet-column.mjs', [`${url}/a.parquet`, 'price']);
    const [rows, sum, fetched] = output.match(/\d+/g).map(Number);
    expect([rows, sum]).toEqual([2000, 1_999_000]);
    expect(fetched).toBeLessThan(size / 10);
  });

  it('edit a file in a remote zip', async () => {
    const { fs, url } = await setUp();
    const inside = `${url}/app.war/zip://`;
    await fs.upload(`${inside}WEB-INF/config.properties`, 'stage=${stage}');
    await fs.upload(`${inside}index.html`, '${stage}');
    expect(await run('edit-in-zip.mjs', [`${url}/app.war`, 'live'])).toBe('stage=live');
    expect(String(await fs.download(`${inside}index.html`))).toBe('${stage}');
  });

  it('fetch a manifest, then find its files there, then take them from the cache', async () => {
    const [{ fs, url }, cwd] = [await setUp(), tempDir()];
    await fs.upload(`${url}/v3/a/model.bin`, 'weights');
    const fetchAll = () => run('manifest.mjs', [`${url}/v3`, 'models', 'cache'], { cwd });
    expect(await fetchAll()).toBe('1 downloaded, 0 from the cache, 0 there already');
    expect(await fetchAll()).toBe('0 downloaded, 0 from the cache, 1 there already');
    rmSync(join(cwd, 'models'), { recursive: true });
    expect(await fetchAll()).toBe('0 downloaded, 1 from the cache, 0 there already');
    expect(readFileSync(join(cwd, 'models/a/model.bin'), 'utf8')).toBe('weights');
  });

  it('grab a directory of an archive, from CommonJS', async () => {
    const [{ fs, url }, cwd] = [await setUp(), tempDir()];
    for (const path of ['docs/a.md', 'other']) await fs.upload(`${url}/v1.tgz/tar://${path}`, path);
    expect(await run('grab.cjs', [`${url}/v1.tgz//docs`, 'out'], { cwd })).toBe('1 files');
    expect(readFileSync(join(cwd, 'out/a.md'), 'utf8')).toBe('docs/a.md');
    await expect(run('grab.cjs', [`${url}/v2.tgz`, 'out'])).rejects.toThrow('NOT_FOUND');
  });
});
