import { verify } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { serviceAccount, setUp as setUpGs } from '../gs/support.js';
import { noise } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';

const TERMS = { contentType: 'image/png', contentDisposition: 'attachment; filename="a b+c&d.png"' };
const HEADERS = { 'content-type': TERMS.contentType, 'content-disposition': TERMS.contentDisposition };
const NAME = 'dir/é "$1" +&.bin';

const put = async (url, headers) => (await fetch(url, { method: 'PUT', headers, body: Buffer.from('x') })).status;

async function post({ url, fields }, content, changes = {}) {
  const body = new FormData();
  for (const [name, value] of Object.entries({ ...fields, ...changes })) body.append(name, value);
  body.append('file', new Blob([content]), 'chosen-by-the-sender');
  return (await fetch(url, { method: 'POST', body })).status;
}

async function checkSignedPut(fs, url) {
  const signed = await fs.sign(url, { method: 'PUT', ...TERMS });
  for (const name of Object.keys(HEADERS)) expect(await put(signed, { ...HEADERS, [name]: 'text/html' })).toBe(403);
  expect(await fs.exists(url)).toBe(false);
  expect(await put(signed, HEADERS)).toBe(200);
}

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');
  const setUp = async () => ({
    fs: createService({ s3: s3Options(ceph) }),
    url: `s3://${await createBucket(ceph)}/${NAME}`,
  });

  it('holds a PUT to its headers', async () => {
    const { fs, url } = await setUp();
    await checkSignedPut(fs, url);
    expect(await fs.stat(url)).toMatchObject(TERMS);
  });

  it('gives the reply to a GET its headers', async () => {
    const { fs, url } = await setUp();
    await fs.upload(url, 'x');
    const signed = await fs.sign(url, TERMS);
    expect(Object.fromEntries((await fetch(signed)).headers)).toMatchObject(HEADERS);
    expect((await fetch(signed.replace('image%2Fpng', 'text%2Fhtml'))).status).toBe(403);
  });

  it('holds a form to its key, size and fields', async () => {
    const { fs, url } = await setUp();
    const form = await fs.signForm(url, { maxSize: 5, ...TERMS });
    expect(await post(form, '123456')).toBe(400);
    for (const changes of [{ key: 'other' }, { 'content-type': 'text/html' }, { acl: 'public-read' }]) {
      expect(await post(form, '1', changes)).toBe(403);
    }
    expect(await fs.list(url.replace(NAME, ''))).toEqual([]);
    expect(await post(form, '12345')).toBe(204);
    expect(await fs.stat(url)).toMatchObject({ size: 5, contentType: TERMS.contentType });
    expect(await post(await fs.signForm(url, { s3: { acl: 'private' } }), noise(70_000))).toBe(204);
  });

  it('keeps a customer key out of a form', async () => {
    const { fs, url } = await setUp();
    const s3 = { encryption: { type: 'customer', key: noise(32) } };
    await expect(fs.signForm(url, { s3 })).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });
});

it('signs headers and forms for Cloud Storage', async () => {
  const { credentials, publicKey } = serviceAccount();
  const { fs, server } = await setUpGs({ server: { publicKey }, gs: { credentials } });
  const url = `gs://bucket/${NAME}`;
  await checkSignedPut(fs, url);
  const signed = await fs.sign(url, TERMS);
  expect((await fetch(signed)).status).toBe(200);
  expect(Object.fromEntries(new URL(signed).searchParams)).toMatchObject({
    'response-content-type': TERMS.contentType,
    'response-content-disposition': TERMS.contentDisposition,
  });

  const form = await fs.signForm(url, { maxSize: 5, ...TERMS });
  const { policy, 'x-goog-signature': signature, ...fields } = form.fields;
  expect([form.url, fields]).toMatchObject([`${server.endpoint}/bucket/`, { key: NAME, ...HEADERS }]);
  expect(verify('sha256', Buffer.from(policy), publicKey, Buffer.from(signature, 'hex'))).toBe(true);
  const pinned = Object.entries({ ...fields, bucket: 'bucket' }).map(([name, value]) => ({ [name]: value }));
  const { conditions } = JSON.parse(Buffer.from(policy, 'base64'));
  expect(new Set(conditions)).toEqual(new Set([...pinned, ['content-length-range', 0, 5]]));
});

it.each(['s3://b/a', 'gs://b/a'])('holds to the terms in the faker, at %s', async (url) => {
  const fs = createFaker();
  const signed = await fs.sign(url, { method: 'PUT', contentType: 'a/b' });
  await expect(fs.upload(signed, 'x')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await fs.upload(signed, 'x', { contentType: 'a/b' });
  expect(await fs.stat(await fs.sign(url, TERMS))).toMatchObject(TERMS);
  expect((await fs.stat(url)).contentType).toBe('a/b');
  const form = await fs.signForm(url, { maxSize: 2, ...TERMS });
  await expect(fs.upload(form.url, 'abc')).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
  await fs.upload(form.url, 'ab');
  expect(await fs.stat(url)).toMatchObject({ size: 2, ...TERMS });
});

it('refuses what cannot be signed', async () => {
  const fs = createFaker();
  fs.register('old', () => ({
    capabilities: { directories: 'none' },
    stat() {},
    read() {},
    sign: async () => 'https://x',
  }));
  const failures = [
    fs.signForm('s3://b/${filename}'),
    fs.signForm('s3://b/dir/'),
    fs.signForm('s3://b/a', { expiresIn: 604_801 }),
    fs.sign('s3://b/a', { contentDisposition: 'a\r\nb: c' }),
    fs.signForm('/a'),
    fs.sign('old://h/a', TERMS),
  ];
  const codes = await Promise.all(failures.map((failure) => failure.catch(({ code }) => code)));
  expect(codes).toEqual([...Array(4).fill('INVALID_ARGUMENT'), 'UNSUPPORTED', 'UNSUPPORTED']);
});
