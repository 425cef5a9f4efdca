import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { setUp as setUpGs } from '../gs/support.js';
import { modelOf } from '../s3/support.js';
import { SECRET } from '../servers/s3/index.mjs';
import { afs } from '../support/cli.js';
import { noise, tempDir } from '../support/files.js';
import { serve } from './support.js';

const A = 's3://bucket/a';

async function setUp() {
  const server = await modelOf();
  const env = { AWS_ENDPOINT_URL: server.origin, AWS_ACCESS_KEY_ID: 'A', AWS_SECRET_ACCESS_KEY: SECRET };
  return { ...server, run: (...args) => afs(args, { env, input: 'x' }) };
}

it('stores attributes, changes them in place and shows them', async () => {
  const { run, requests } = await setUp();
  const stored = ['--tags', 'a=b', '--content-language', 'de', '--storage-class', 'STANDARD_IA', '--kms-key', 'k'];
  await run('cp', '-', A, ...stored, '--checksum-algorithm', 'SHA256', '--requester-pays');
  expect(requests.at(-1).headers).toMatchObject({
    'x-amz-server-side-encryption-aws-kms-key-id': 'k',
    'x-amz-checksum-sha256': expect.any(String),
    'x-amz-request-payer': 'requester',
  });
  await run('cp', A, A, '--expires', '2030-01-31', '--content-disposition', 'inline');
  expect((await run('stat', A)).stdout.replace(/ +/g, ' ').split('\n')).toEqual(
    expect.arrayContaining([
      'tags.a: b',
      'contentLanguage: de',
      'contentDisposition: inline',
      'storageClass: STANDARD_IA',
      'expires: 2030-01-31T00:00:00.000Z',
    ]),
  );
});

it('takes a customer key from a file', async () => {
  const [{ run, requests }, file, key] = [await setUp(), join(tempDir(), 'key'), noise(32).toString('base64')];
  writeFileSync(file, `${key}\n`);
  await run('cp', '-', A, '--encryption-key-file', file);
  expect(requests.at(-1).headers['x-amz-server-side-encryption-customer-key']).toBe(key);
});

it.each([
  ['--expires', '2030-02-30'],
  ['--encryption', 's3', '--kms-key', 'k'],
])('refuses %s %s', async (...flags) => {
  const { run, requests } = await setUp();
  expect([(await run('cp', '-', A, ...flags)).status, requests]).toEqual([2, []]);
});

it('makes, lists and removes buckets, and deletes their objects only by force', async () => {
  const { server } = await setUpGs();
  const run = (...args) => afs(args, { env: { STORAGE_EMULATOR_HOST: server.endpoint, GOOGLE_CLOUD_PROJECT: 'shop' } });
  await run('mb', 'gs://made', '--region', 'EU');
  expect(server.buckets.get('made').resource.location).toBe('EU');
  expect((await run('ls', 'gs://')).stdout).toBe('bucket/\nmade/\n');
  server.put('made', 'd/a', 'x');
  expect(await run('rb', 'gs://made')).toMatchObject({ status: 1, stderr: expect.stringContaining('--force') });
  expect((await run('rb', 'gs://made/d', '--force')).status).toBe(2);
  expect((await run('rm', '-r', 'gs://')).status).toBe(2);
  expect(server.names('made')).toEqual(['d/a']);
  expect((await run('rb', 'gs://made', '--force')).status).toBe(0);
  expect([...server.buckets.keys()]).toEqual(['bucket']);
});

it("takes the AWS CLI's flags for an endpoint and for no credentials", async () => {
  const site = await serve({ 'bucket/a': 'public' });
  const { stdout } = await afs(['cat', A, '--endpoint-url', site.url, '--no-sign-request']);
  expect([stdout, site.requests[0].headers.authorization]).toEqual(['public', undefined]);
});

it('signs headers and forms', async () => {
  const { run } = await setUp();
  const signed = await run('sign', A, '--region', 'us-east-1', '--content-disposition', 'attachment');
  expect(new URL(signed.stdout).searchParams.get('response-content-disposition')).toBe('attachment');
  const [{ fields }] = (await run('sign', A, '--region', 'us-east-1', '--max-size', '1K')).records;
  expect(JSON.parse(atob(fields.policy ?? fields.Policy)).conditions).toContainEqual(['content-length-range', 0, 1024]);
});

it('warns of a delete in a bucket that does not exist', async () => {
  const { status, stderr } = await (await setUp()).run('rm', '-r', 's3://mistyped/d/');
  expect([status, stderr]).toEqual([0, expect.stringContaining('the bucket does not exist')]);
});

it.each([['s3://missing/a'], ['s3://missing/*', '--glob']])('warns once of rm %s, as JSON', async (...args) => {
  const { status, stderr } = await (await setUp()).run('rm', '--json', ...args);
  expect([status, JSON.parse(stderr)]).toEqual([0, { warning: expect.stringContaining('bucket does not exist') }]);
});
