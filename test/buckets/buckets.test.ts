import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { setUp } from '../gs/support.js';
import { s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';

const codeOf = (promise) => promise.catch((error) => error.code);

async function livesAndDies(fs, scheme) {
  const [a, b] = [`${scheme}://own-a`, `${scheme}://own-b`];
  const names = async () => (await fs.listBuckets(`${scheme}://`)).filter(({ name }) => name.startsWith('own-'));
  await fs.createBucket(b);
  await fs.createBucket(`${a}/`);
  expect(await names()).toMatchObject([
    { url: `${a}/`, name: 'own-a', path: 'own-a', type: 'directory' },
    { url: `${b}/` },
  ]);
  await fs.upload(`${a}/d/file`, 'kept');
  await fs.create(`${b}/marker/`);
  expect(await codeOf(fs.createBucket(a))).toBe('ALREADY_EXISTS');
  expect(await codeOf(fs.deleteBucket(a))).toBe('PRECONDITION_FAILED');
  expect(await codeOf(fs.deleteBucket(b))).toBe('PRECONDITION_FAILED');
  expect(await codeOf(fs.deleteBucket(`${a}/d`))).toBe('INVALID_ARGUMENT');
  expect(await codeOf(fs.createBucket(`${scheme}://`))).toBe('INVALID_ARGUMENT');
  expect(String(await fs.download(`${a}/d/file`))).toBe('kept');
  await fs.delete(a, { recursive: true });
  await fs.deleteBucket(a);
  expect(await names()).toMatchObject([{ name: 'own-b' }]);
  expect(await codeOf(fs.deleteBucket(a))).toBe('NOT_FOUND');
}

it("lists, makes and deletes the faker's buckets, each scheme apart", async () => {
  const fs = createFaker();
  await livesAndDies(fs, 's3');
  await livesAndDies(fs, 'gs');
});

it('does so in Cloud Storage, over several pages', async () => {
  const { fs, sent } = await setUp({ server: { pageSize: 1 }, gs: { projectId: 'shop', location: 'EU' } });
  await livesAndDies(fs, 'gs');
  expect(sent('createBucket')[0].query.project).toBe('shop');
});

it('takes a lost reply for the success that it was', async () => {
  const { fs, server } = await setUp({ gs: { projectId: 'shop', location: 'EU' } });
  for (const op of ['createBucket', 'deleteBucket']) server.fault(op, { loseReply: true });
  await fs.createBucket('gs://made');
  expect(server.buckets.get('made').resource.location).toBe('EU');
  await fs.deleteBucket('gs://made');
  expect(server.buckets.has('made')).toBe(false);
});

it('refuses a store that has no buckets', async () => {
  expect(await codeOf(createService().deleteBucket('mem://host'))).toBe('UNSUPPORTED');
});

describe.skipIf(!hasServer('s3-ceph'))('Ceph', () => {
  const ceph = useServer('s3-ceph');
  it('lists, makes and deletes buckets', () => livesAndDies(createService({ s3: s3Options(ceph) }), 's3'));
});
