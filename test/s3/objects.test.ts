import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { HeadObjectCommand, PutBucketAclCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { describe, expect, it, vi } from 'vitest';
import { READS, service, throughFlakyLink } from '../http/support.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { faultyBucket, MIB, newBucket } from './support.js';

const LARGE = noise(10 * MIB + 1);
const PARTS = { partSize: 5 * MIB };
const COPY_IN_PARTS = { ...PARTS, s3: { maxCopySize: 5 * MIB } };
const ODD_KEYS = [
  ...['a//b', '/a', '.', '..', 'x/../y', 'a #1', 'a?b', 'x:y@z', 'k=v', '100%25', 'a+b', 'a%2Fb', "(it's)*!"],
  ...['Ö', 'O\u0308', '😀', 'c\u0003d', 'c\rd', 'c\nd', ' lead', 'trail ', '<&>"', '&amp;', '1e3'],
];

// Otherwise Ceph takes a customer's key over https alone.
vi.stubEnv('CEPH_ARGS', '--rgw-crypt-require-ssl=false');

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');

  describe('keys', () => {
    it('are written, listed, read, copied and deleted exactly as they are', async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      await Promise.all(ODD_KEYS.map((key) => fs.upload(url + key, key)));
      const files = (await fs.list(url, { recursive: true })).filter(({ type }) => type === 'file');
      expect(files.map(({ path }) => path).sort()).toEqual([...ODD_KEYS].sort());
      for (const { path, url: listed } of files) {
        await fs.copy(listed, `${url}copy`);
        expect([String(await fs.download(listed)), String(await fs.download(`${url}copy`))]).toEqual([path, path]);
      }
      expect(sent('copy').length).toBe(ODD_KEYS.length);
      await fs.delete(url, { recursive: true });
      expect(await fs.list(url)).toEqual([]);
      for (const { body } of sent('deleteBatch')) expect(String(body)).not.toMatch(/\p{Cc}|&#x/u);
    });

    it('that would leave a local destination are an error', async () => {
      const { direct, url } = await newBucket(ceph);
      await direct.upload(`${url}d/../outside`, 'x');
      const dir = tempDir();
      await expect(direct.copy(`${url}d/`, join(dir, 'dest'))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      expect(readdirSync(dir)).not.toContain('outside');
    });

    it('that end in a slash are directories, and not their own children', async () => {
      const { direct, url, sdk, Bucket } = await newBucket(ceph);
      for (const Key of ['d/', 'd/x']) await sdk.send(new PutObjectCommand({ Bucket, Key, Body: 'x' }));
      expect(await direct.list(`${url}d`)).toMatchObject([{ path: 'x', type: 'file' }]);
      expect(await direct.list(url)).toMatchObject([{ path: 'd', type: 'directory' }]);
    });

    it('are not moved onto themselves under another name for the endpoint', async () => {
      const { direct, url } = await newBucket(ceph);
      await direct.upload(`${url}a`, 'only copy');
      const dest = { s3: { endpoint: `${ceph.env.S3_ENDPOINT.replace('127.0.0.1', 'localhost')}/` } };
      await expect(direct.move(`${url}a`, `${url}a`, { dest })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    });

    it('tell a missing bucket from a missing object', async () => {
      const { direct, url } = await newBucket(ceph);
      await expect(direct.download(`${url}a`)).rejects.toThrow('no such object');
      for (const call of [direct.download, direct.list, (at) => direct.upload(at, 'x')]) {
        await expect(call.call(direct, 's3://missing/a')).rejects.toThrow('the bucket does not exist');
      }
    });
  });

  describe('an object', () => {
    it.each([0, 5 * MIB, 5 * MIB + 1])('of %i bytes comes from a stream, and has one version', async (size) => {
      const { fs, url, sent } = await faultyBucket(ceph);
      const data = LARGE.subarray(0, size);
      const { version } = await fs.upload(`${url}a`, new Blob([data]).stream(), PARTS);
      const stream = await fs.openURL(`${url}a`);
      expect(sha256(Buffer.concat(await stream.toArray()))).toBe(sha256(data));
      const seen = [stream.object, await fs.stat(`${url}a`), ...(await fs.list(url))];
      expect(version).toMatch(/^[0-9a-f]{32}(-2)?$/);
      for (const object of seen) expect(object).toMatchObject({ version, size, modified: seen[0].modified });
      expect(sent('putPart').length).toBe(size > 5 * MIB ? 2 : 0);
    });

    it('that is small costs one request each way', async () => {
      const { fs, url, calls } = await faultyBucket(ceph);
      await fs.upload(`${url}a`, 'x');
      expect((await fs.openURL(`${url}a`)).resume().headers['x-amz-request-id']).toBeDefined();
      expect(calls.map(({ operation }) => operation)).toEqual(['put', 'get']);
    });

    it('is written and copied with no word of an ACL, unless one is given', async () => {
      const { fs, url, calls } = await faultyBucket(ceph);
      await fs.upload(`${url}small`, 'x');
      await fs.upload(`${url}large`, LARGE, PARTS);
      await fs.copy(`${url}small`, `${url}copy`);
      await fs.copy(`${url}large`, `${url}copy`, COPY_IN_PARTS);
      const words = calls.flatMap(({ url, headers }) => [url, ...Object.keys(headers)]);
      expect(words).toContain('x-amz-copy-source');
      expect(words.filter((word) => /[?&]acl\b|^x-amz-(acl|grant)/.test(word))).toEqual([]);
    });

    it('is seen as soon as another client writes, replaces or deletes it', async () => {
      const { fs, url } = await faultyBucket(ceph);
      const other = service({ s3: s3Options(ceph) });
      const seen = async () => [await fs.exists(`${url}a`), (await fs.list(url)).map(({ size }) => size)];
      expect(await seen()).toEqual([false, []]);
      for (const data of ['x', 'xy']) {
        await other.upload(`${url}a`, data);
        expect(await seen()).toEqual([true, [data.length]]);
      }
      await other.delete(`${url}a`);
      expect(await seen()).toEqual([false, []]);
    });

    it('goes up in equal parts, each with its MD5 and no other hash or wait', async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      async function* irregular() {
        for (let at = 0, step = 1; at < LARGE.length; at += step, step *= 3) yield LARGE.subarray(at, at + step);
      }
      await fs.upload(`${url}a`, irregular(), PARTS);
      const sizes = sent('putPart').map(({ body }) => body.length);
      expect(sizes.sort((a, b) => b - a)).toEqual([5 * MIB, 5 * MIB, 1]);
      for (const { headers } of sent('putPart')) {
        expect(headers).toMatchObject({
          'content-md5': expect.any(String),
          'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
        });
        expect(Object.keys(headers).join()).not.toMatch(/checksum|expect/);
      }
    });

    it('keeps its attributes through a copy in parts, each pinned to the source', async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      const attributes = { contentType: 'text/x-a', contentEncoding: 'gzip', cacheControl: 'no-store' };
      const { version } = await fs.upload(`${url}a+Ö?b`, LARGE, { ...attributes, metadata: { owner: 'me' } });
      await fs.copy(`${url}a+Ö?b`, `${url}b`, COPY_IN_PARTS);
      const pins = sent('copyPart').map(({ headers }) => headers['x-amz-copy-source-if-match']);
      expect(pins).toEqual(Array(3).fill(`"${version}"`));
      expect(await fs.stat(`${url}b`)).toMatchObject({ ...attributes, metadata: { owner: 'me' } });
      expect(sha256(await fs.download(`${url}b`))).toBe(sha256(LARGE));
    });

    it('is copied in parts from its own key, not from the one that it decodes to', async () => {
      const { direct, url } = await newBucket(ceph);
      const [data, decoy] = [1, 2].map((seed) => noise(5 * MIB + 1, seed));
      await Promise.all([direct.upload(`${url}a%2Fb`, data), direct.upload(`${url}a/b`, decoy)]);
      await direct.copy(`${url}a%2Fb`, `${url}copy`, COPY_IN_PARTS);
      expect(sha256(await direct.download(`${url}copy`))).toBe(sha256(data));
    });

    it('keeps any text as a metadata value, and refuses a name that a header cannot hold', async () => {
      const { direct, url, sdk, Bucket } = await newBucket(ceph);
      const metadata = { city: 'Köln 😀', lines: 'a\r\nb', padded: ' a ', word: '=?UTF-8?B?YQ==?=', plain: 'a  b' };
      await direct.upload(`${url}a`, 'x', { metadata });
      expect((await direct.stat(`${url}a`)).metadata).toEqual(metadata);
      expect((await sdk.send(new HeadObjectCommand({ Bucket, Key: 'a' }))).Metadata.plain).toBe('a  b');
      const Metadata = { city: '=?UTF-8?Q?K=C3=B6ln_?= =?utf-8?b?8J+YgA==?=' };
      await sdk.send(new PutObjectCommand({ Bucket, Key: 'b', Body: 'x', Metadata }));
      expect((await direct.stat(`${url}b`)).metadata).toEqual({ city: 'Köln 😀' });
      for (const refused of [{ größe: '1' }, { 'a b': '1' }, { a: '1', A: '2' }]) {
        await expect(direct.upload(`${url}c`, 'x', { metadata: refused })).rejects.toMatchObject({
          code: 'UNSUPPORTED',
        });
      }
    });

    it('that is left unread holds up no other', async () => {
      const { direct, url } = await newBucket(ceph);
      await direct.upload(`${url}a`, LARGE.subarray(0, 300_000));
      const streams = await Promise.all(Array.from({ length: 55 }, () => direct.openURL(`${url}a`)));
      await direct.copy(`${url}a`, `${url}b`, { modify: (body) => body });
      expect((await direct.stat(`${url}b`)).size).toBe(300_000);
      for (const stream of streams) stream.destroy();
    });

    it('goes up and comes down through a link that keeps resetting', async () => {
      const { url, unfinished } = await newBucket(ceph);
      const through = async (resetAfter) =>
        service({ s3: { ...s3Options(ceph), endpoint: await throughFlakyLink(ceph.env.S3_ENDPOINT, resetAfter) } });
      const data = noise(21 * MIB);
      const codes = [];
      const onRetry = ({ error }) => codes.push(error.code);
      await (await through(6 * MIB)).upload(`${url}a`, data, { ...PARTS, limits: { memory: 20 * MIB }, onRetry });
      expect([codes[0], await unfinished()]).toEqual(['UNAVAILABLE', []]);
      const fs = await through(MIB);
      for (const read of Object.values(READS)) expect(sha256(await read(fs, `${url}a`, {}))).toBe(sha256(data));
    });
  });

  describe('settings for what is written', () => {
    const key = noise(32);

    async function writeEveryWay(fs, url, s3) {
      await fs.upload(`${url}small`, 'x', { s3 });
      await fs.upload(`${url}large`, LARGE.subarray(0, 5 * MIB + 1), { ...PARTS, s3 });
      await fs.copy(`${url}small`, `${url}small copy`, { s3 });
      await fs.copy(`${url}large`, `${url}large copy`, { ...PARTS, s3: { ...s3, ...COPY_IN_PARTS.s3 } });
      await fs.create(`${url}directory`, { directory: true, s3 });
    }

    it.each([
      [
        { storageClass: 'STANDARD_IA', acl: 'bucket-owner-full-control', encryption: { type: 's3' } },
        { 'storage-class': 'STANDARD_IA', acl: 'bucket-owner-full-control', 'server-side-encryption': 'AES256' },
      ],
      [
        { encryption: { type: 'kms', keyId: 'alias/k', bucketKey: true } },
        {
          'server-side-encryption': 'aws:kms',
          'server-side-encryption-aws-kms-key-id': 'alias/k',
          'server-side-encryption-bucket-key-enabled': 'true',
        },
      ],
    ])('%j go with every way of writing', async (s3, expected) => {
      const made = [];
      // Ceph lacks these settings, and only an unsigned request can do without some of its headers.
      const takeOut = ({ operation, headers }) => {
        const taken = Object.keys(expected).map((name) => [name, headers[`x-amz-${name}`]]);
        if (['put', 'start', 'copy'].includes(operation)) made.push([operation, Object.fromEntries(taken)]);
        for (const name of Object.keys(expected)) delete headers[`x-amz-${name}`];
        headers['x-amz-acl'] = 'public-read';
      };
      const { fs, url, sdk, Bucket } = await faultyBucket(ceph, takeOut, { credentials: undefined, anonymous: true });
      await sdk.send(new PutBucketAclCommand({ Bucket, ACL: 'public-read-write' }));
      await writeEveryWay(fs, url, s3);
      expect(made).toEqual(['put', 'start', 'copy', 'start', 'put'].map((operation) => [operation, expected]));
    });

    it("encrypt with the customer's key, which each read then needs", async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      const s3 = { encryption: { type: 'customer', key } };
      await fs.upload(`${url}large`, LARGE, { ...PARTS, s3 });
      await fs.upload(`${url}small`, 'x', { s3 });
      const other = { s3: { encryption: { type: 'customer', key: noise(32, 2).toString('base64') } } };
      await fs.copy(`${url}small`, `${url}copy`, { source: { s3 }, dest: other });
      expect(sha256(await fs.download(`${url}large`, { s3 }))).toBe(sha256(LARGE));
      expect(String(await fs.download(`${url}copy`, other))).toBe('x');
      const sourceKeys = sent('copy').map(
        ({ headers }) => headers['x-amz-copy-source-server-side-encryption-customer-key'],
      );
      expect(sourceKeys).toEqual([key.toString('base64')]);
      for (const options of [{}, { s3 }]) await expect(fs.download(`${url}copy`, options)).rejects.toThrow();
    });

    it('add a checksum that is asked for', async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      await writeEveryWay(fs, url, { checksumAlgorithm: 'SHA256' });
      expect(sent('start')[0].headers['x-amz-checksum-algorithm']).toBe('SHA256');
      for (const { headers, body } of [...sent('put'), ...sent('putPart')]) {
        expect(Buffer.from(headers['x-amz-checksum-sha256'], 'base64').toString('hex')).toBe(sha256(body));
      }
    });
  });

  describe('a signed URL', () => {
    it('lets anyone put and get that object alone', async () => {
      const { direct, url } = await newBucket(ceph);
      const anyone = service();
      const at = `${url}a b+ü%.bin`;
      await anyone.upload(await direct.sign(at, { method: 'PUT' }), LARGE);
      const signed = await direct.sign(at, { expiresIn: 600 });
      expect(new URL(signed).searchParams.get('X-Amz-Expires')).toBe('600');
      expect(sha256(await anyone.download(signed))).toBe(sha256(LARGE));
      expect((await anyone.stat(signed)).size).toBe(LARGE.length);
      await expect(anyone.download(signed.replace('.bin', ''))).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    });

    it('lasts a week at most', async () => {
      const { direct, url } = await newBucket(ceph);
      await expect(direct.sign(`${url}a`, { expiresIn: 604_801 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    });
  });
});
