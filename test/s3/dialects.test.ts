import { gzipSync } from 'node:zlib';
import { GetObjectAclCommand, HeadObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { PARTS } from '../../managers/s3/capabilities.js';
import { serverName } from '../../managers/s3/dialects.js';
import { serve, service } from '../http/support.js';
import { refuseIf } from '../servers/s3/protocol.mjs';
import { noise, sha256 } from '../support/files.js';
import { s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { MIB, modelOf, newBucket } from './support.js';

const [A, B] = ['s3://bucket/a', 's3://bucket/b'];
const SIZES = [1, 5 * MIB + 1];
const IN_PARTS = { maxCopySize: 5 * MIB };
const latin1 = (text) => Buffer.from(text).toString('latin1');

describe('all of an object', () => {
  const headers = {
    'content-type': latin1('text/plain; name=é'),
    'content-disposition': latin1('attachment; filename="請求書.pdf"'),
    'content-language': 'de',
    expires: 'Tue, 01 Jan 2030 00:00:00 GMT',
    'x-amz-website-redirect-location': '/new',
  };
  const whole = { headers, tags: [['keep', 'for ever']] };

  it.each(SIZES)('of %i bytes stays in a move, on the server or streamed where that is denied', async (size) => {
    const { fs, put, objects, settings, uploads, requests } = await modelOf('aws', IN_PARTS);
    put('a', noise(size), whole);
    await fs.move(A, B);
    expect({ ...objects.get('b'), data: undefined }).toMatchObject(whole);
    expect(requests.filter(({ status }) => status === 206)).toEqual([]);
    settings.before = (call) => refuseIf(call.headers['x-amz-copy-source'], 403, 'AccessDenied');
    await fs.move(B, A);
    expect({ ...objects.get('a'), data: undefined }).toMatchObject(whole);
    expect([objects.size, uploads.size, objects.get('a').data.length]).toEqual([1, 0, size]);
  });

  it('stays when one attribute is set, with its class and its key', async () => {
    const { fs, put, objects, requests } = await modelOf();
    const kept = {
      'x-amz-storage-class': 'STANDARD_IA',
      'x-amz-server-side-encryption': 'aws:kms',
      'x-amz-server-side-encryption-aws-kms-key-id': 'key',
      'x-amz-meta-afs-source': 'stamp',
      ...headers,
    };
    put('a', 'x', { ...whole, headers: kept });
    await fs.setAttributes(A, { cacheControl: 'no-store' });
    expect(objects.get('a')).toMatchObject({ tags: whole.tags, headers: { ...kept, 'cache-control': 'no-store' } });
    await fs.setAttributes(A, { tags: {} });
    expect(await fs.stat(A)).toMatchObject({ storageClass: 'STANDARD_IA', contentType: 'text/plain; name=é' });
    expect([objects.get('a').tags, requests.filter(({ status }) => status === 206)]).toEqual([[], []]);
  });

  it('stays when an attribute is set in parts, above the size that one request can copy', async () => {
    const limit = vi.spyOn(PARTS, 'maxSize', 'get').mockReturnValue(5 * MIB);
    onTestFinished(() => limit.mockRestore());
    const { fs, put, objects, uploads } = await modelOf();
    const content = noise(5 * MIB + 1);
    put('a', content, whole);
    await fs.setAttributes(A, { cacheControl: 'no-store' });
    const { data, ...rest } = objects.get('a');
    expect(rest).toMatchObject({
      ...whole,
      headers: { ...headers, 'cache-control': 'no-store' },
      etag: expect.stringMatching(/-2$/),
    });
    expect([sha256(data), uploads.size]).toEqual([sha256(content), 0]);
  });

  it('goes to another service, but for the framing of its upload and the tags that cannot be kept', async () => {
    const [from, aws, r2] = [await modelOf('spaces'), await modelOf('aws'), await modelOf('r2')];
    from.put('a', 'x', { ...whole, headers: { 'content-encoding': 'gzip,aws-chunked' } });
    await from.fs.copy(A, A, { dest: { s3: aws.options } });
    expect(aws.objects.get('a')).toMatchObject({ tags: whole.tags, headers: { 'content-encoding': 'gzip' } });
    // By its address alone, a service is unknown until it refuses.
    for (const s3 of [r2.options, { endpoint: r2.origin, proxy: false }]) {
      r2.objects.clear();
      await expect(from.fs.copy(A, A, { tags: { a: 'b' }, dest: { s3 } })).rejects.toThrow('option "tags"');
      await from.fs.copy(A, A, { dest: { s3 } });
      expect(r2.objects.get('a').tags).toEqual([]);
    }
  });
});

describe('an encoded object', () => {
  it.each(['r2', 'google'])('is read and moved as stored on %s', async (name) => {
    const { fs, put, objects } = await modelOf(name);
    const data = gzipSync('text '.repeat(99));
    put('a', data, { headers: { 'content-encoding': 'gzip' } });
    expect(await fs.download(A, { start: 1 })).toEqual(data.subarray(1));
    await fs.move(A, B);
    expect(objects.get('b')).toMatchObject({ data, headers: { 'content-encoding': 'gzip' } });
  });

  it('is not made of a plain one by a server in front', async () => {
    const { origin } = await serve(({ headers }, response) => {
      const packs = headers['accept-encoding'] === 'gzip';
      response.writeHead(200, { etag: 'W/"1"', ...(packs && { 'content-encoding': 'gzip' }) });
      response.end(packs ? gzipSync('x') : 'x');
    });
    expect(String(await service({ s3: { endpoint: origin, anonymous: true } }).download(A))).toBe('x');
  });
});

it.each([
  ['b2', 501],
  ['r2', 400],
])('learns from one refusal how %s takes a condition', async (name, refusal) => {
  const { fs, requests } = await modelOf(name);
  let { version } = await fs.upload(A, '1');
  for (const data of '23') ({ version } = await fs.upload(A, data, { ifVersion: version }));
  expect(requests.filter(({ method }) => method === 'PUT').map(({ status }) => status)).toEqual([
    200,
    refusal,
    200,
    200,
  ]);
});

it("sizes parts for Scaleway's thousand", async () => {
  expect((await (await modelOf('scaleway')).fs.capabilities(A)).parts.maxCount).toBe(1000);
});

it.each([
  [undefined, 'eu-west-1', 'aws'],
  [undefined, 'cn-north-1', 'aws-cn'],
  ['https://s3.us-west-2.amazonaws.com', 'cn-north-1', 'aws'],
  ['https://s3.cn-north-1.amazonaws.com.cn', 'us-east-1', 'aws-cn'],
  ['https://s3-fips.us-gov-west-1.amazonaws.com', 'us-east-1', 'aws-us-gov'],
])('takes %s in %s for the partition %s', (endpoint, region, expected) => {
  expect(serverName(endpoint, region)).toBe(expected);
});

it('deletes an object without its customer key', async () => {
  const { fs, objects } = await modelOf();
  await fs.upload(A, 'x', { s3: { encryption: { type: 'customer', key: noise(32) } } });
  await expect(fs.download(A)).rejects.toThrow('InvalidRequest');
  await fs.delete(A);
  expect(objects.size).toBe(0);
});

it('warns of a delete in a bucket that does not exist, and of no other', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { fs } = await modelOf();
  for (const url of ['s3://bucket/d/', 's3://mistyped/d/']) await fs.delete(url, { recursive: true });
  expect(warn.mock.calls).toEqual([[expect.stringMatching(/mistyped.*does not exist/)]]);
});

it('agrees to pay in every request, and in a signed URL', async () => {
  const { fs, requests } = await modelOf('aws', { requesterPays: true });
  for (const size of SIZES) await fs.upload(A, noise(size), { partSize: 5 * MIB });
  await fs.move(A, B);
  await fs.download(B);
  await fs.list('s3://bucket/');
  expect(new Set(requests.map(({ headers }) => headers['x-amz-request-payer']))).toEqual(new Set(['requester']));
  expect(await fs.sign(B)).toContain('x-amz-request-payer=requester');
});

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');

  it('a public object stays public when a header is set', async () => {
    const { direct, url, sdk, Bucket } = await newBucket(ceph);
    const name = { Bucket, Key: 'a' };
    await sdk.send(new PutObjectCommand({ ...name, Body: 'x', ACL: 'public-read', WebsiteRedirectLocation: '/b' }));
    const grants = async () => (await sdk.send(new GetObjectAclCommand(name))).Grants;
    const before = await grants();
    await direct.copy(`${url}a`, `${url}a`, { cacheControl: 'no-cache' });
    const expected = { CacheControl: 'no-cache', WebsiteRedirectLocation: '/b' };
    expect(await sdk.send(new HeadObjectCommand(name))).toMatchObject(expected);
    expect(await grants()).toEqual(before);
  });
});

describe.skipIf(!hasServer('s3-swift'))('on Swift', () => {
  const swift = useServer('s3-swift');

  it('an object that was uploaded in parts is copied', async () => {
    const { direct, url } = await newBucket(swift);
    const data = noise(5 * MIB + 1);
    await direct.upload(`${url}a`, data, { partSize: 5 * MIB });
    await direct.copy(`${url}a`, `${url}b`);
    await service({ s3: { ...s3Options(swift), ...IN_PARTS } }).copy(`${url}a`, `${url}c`);
    await direct.setAttributes(`${url}a`, { cacheControl: 'no-cache' });
    for (const name of 'abc') expect(sha256(await direct.download(url + name))).toBe(sha256(data));
  });
});
