import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import { S3Client } from '@aws-sdk/client-s3';
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { certificate, serve, service, startProxy } from '../http/support.js';
import { cleanEnvironment } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { s3Environment, s3Options } from '../support/s3.js';
import { hasServer, installed, useServer } from '../support/servers.js';
import { failure, faultyBucket, MIB, newBucket, paths, useAwsConfig } from './support.js';

beforeEach(async () => {
  useAwsConfig('');
  // Should a test's endpoint be overlooked, its requests still stay on this machine.
  vi.stubEnv('https_proxy', (await startProxy({ refuse: () => 403 })).origin);
  vi.stubEnv('no_proxy', '127.0.0.1');
});

describe.skipIf(!hasServer('s3-ceph'))('reaching a bucket', () => {
  const ceph = useServer('s3-ceph');

  describe('credentials and the endpoint', () => {
    it.each(['AWS_ENDPOINT_URL', 'AWS_ENDPOINT_URL_S3'])('come from the environment, with %s', async (variable) => {
      const { url, direct } = await newBucket(ceph);
      const { AWS_ENDPOINT_URL, AWS_REGION: _, ...keys } = s3Environment(ceph);
      for (const [name, value] of Object.entries({ ...keys, [variable]: AWS_ENDPOINT_URL })) vi.stubEnv(name, value);
      await service().upload(`${url}a`, 'x');
      expect(await paths(direct, url)).toEqual(['a']);
    });

    it.each([
      ['itself', (endpoint) => `endpoint_url = ${endpoint}`],
      ['its services', (endpoint) => `services = own\n[services own]\ns3 =\n  endpoint_url = ${endpoint}`],
    ])('come from a profile that names the endpoint in %s', async (_where, section) => {
      const { url, options, calls } = await faultyBucket(ceph);
      const { accessKeyId, secretAccessKey } = options.credentials;
      const keys = `aws_access_key_id = ${accessKeyId}\naws_secret_access_key = ${secretAccessKey}`;
      useAwsConfig(`[profile work]\nregion = eu-west-3\n${keys}\n${section(options.endpoint)}\n`);
      const fs = service({ s3: { credentials: { accessKeyId: 'other', secretAccessKey: 'other' } } });
      await fs.upload(`${url}a`, 'x', { s3: { profile: 'work' } });
      expect(calls[0].headers.authorization).toContain('/eu-west-3/s3/');
    });

    it('sign plain requests past the SDK once it has reached the bucket, with a renewed token too', async () => {
      const { url, options, calls } = await faultyBucket(ceph);
      let sessionToken = '';
      const credentials = async () => ({ ...options.credentials, sessionToken, expiration: new Date() });
      const fs = service({ s3: { ...options, credentials } });
      const key = `${url}a//b é+%2F*'`;
      await fs.upload(`${url}first`, 'x');
      await fs.upload(key, 'plain', { cacheControl: 'public,   max-age=1' });
      expect(String(await fs.download(key, { start: 1 }))).toBe('lain');
      expect(calls.map(({ headers }) => 'amz-sdk-invocation-id' in headers)).toEqual([true, false, false]);
      await expect(fs.download(`${url}missing`)).rejects.toMatchObject({ code: 'NOT_FOUND' });
      expect(calls.map(({ headers }) => 'x-amz-security-token' in headers)).toEqual(Array(4).fill(false));
      expect(calls[2].headers['x-amz-content-sha256']).toMatch(/^e3b0c442/);

      sessionToken = 'unknown-to-ceph';
      await fs.download(key, { retries: 0 }).catch(() => {});
      expect(calls.at(-1).headers).toMatchObject({
        'x-amz-security-token': sessionToken,
        authorization: expect.stringContaining(';x-amz-security-token,'),
      });
    });

    it('come from a function, and those of one call do not stay', async () => {
      const { url } = await newBucket(ceph);
      const { endpoint, credentials } = s3Options(ceph);
      const fs = service({ s3: { endpoint, anonymous: true } });
      await fs.upload(`${url}a`, 'x', { s3: { credentials: async () => Object.freeze(credentials) } });
      await expect(fs.download(`${url}a`)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    });

    it('are not needed for a public object', async () => {
      const { fs, direct, url, calls } = await faultyBucket(ceph, undefined, {
        credentials: undefined,
        anonymous: true,
      });
      await direct.upload(`${url}a`, 'x', { s3: { acl: 'public-read' } });
      expect([String(await fs.download(`${url}a`)), calls[0].headers.authorization]).toEqual(['x', undefined]);
      await expect(fs.sign(`${url}a`)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    });

    it.each([
      ['are missing', {}, 'AWS_ACCESS_KEY_ID'],
      ['name no profile', { profile: 'typo' }, 'no profile "typo"'],
      ['cannot be had', { credentials: () => Promise.reject(new Error('the vault is sealed')) }, 'the vault is sealed'],
    ])('that %s fail at once, with advice', async (_how, s3, advice) => {
      const { fs, url, calls } = await faultyBucket(ceph, undefined, { credentials: undefined, ...s3 });
      const expected = { code: 'UNAUTHENTICATED', retryable: false, message: expect.stringContaining(advice) };
      await expect(fs.download(`${url}a`)).rejects.toMatchObject(expected);
      expect(calls).toEqual([]);
    });

    it('that are wrong appear in no error', async () => {
      const { url, direct } = await newBucket(ceph);
      for (const accessKeyId of ['unknown', ceph.env.S3_ACCESS_KEY_ID]) {
        const credentials = { accessKeyId, secretAccessKey: 'hidden' };
        const encryption = { type: 'customer', key: `hidden${'A'.repeat(37)}=` };
        const error = await direct.download(`${url}a`, { s3: { credentials, encryption } }).catch((thrown) => thrown);
        expect(error.code).toBe('UNAUTHENTICATED');
        expect(inspect(error, { depth: null, showHidden: true })).not.toMatch(/hidden|Signature=/);
      }
    });

    it.each([
      { endpoint: '127.0.0.1:9000' },
      { region: 'a/b' },
      { credentials: { accessKeyId: 'a' } },
      { encryption: { type: 'customer', key: 'short' } },
      { encryption: { type: 's3', keyId: 'a' } },
      { storageClass: 'a\r\nb' },
    ])('are checked with the other options: %j', async (s3) => {
      const { fs, url, calls } = await faultyBucket(ceph);
      await expect(fs.upload(`${url}a`, 'x', { s3 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      expect(calls).toEqual([]);
    });
  });

  describe('in another region', () => {
    const isHome = ({ headers }) => headers.authorization.includes('/eu-north-1/');
    const named = { 'x-amz-bucket-region': 'eu-north-1' };

    it.each([
      ['a bare 301', () => ({ status: 301, headers: named })],
      ['a 400', () => failure(400, 'AuthorizationHeaderMalformed', named)],
      ['the bucket alone', ({ url }) => ({ status: 301, headers: /^\/[^/]*\/?$/.test(url) ? named : {} })],
    ])('learns the region from %s, and remembers it', async (_what, redirect) => {
      const elsewhere = (call) => (isHome(call) ? undefined : redirect(call));
      const { fs, url, calls, options } = await faultyBucket(ceph, elsewhere);
      await fs.upload(`${url}a`, 'x');
      calls.length = 0;
      expect(String(await fs.download(`${url}a`))).toBe('x');
      expect(calls.map(isHome)).toEqual([true]);
      expect((await service({ s3: options }).stat(`${url}a`)).size).toBe(1);
    });

    it('follows a bucket that moves, with many requests under way', async () => {
      let hasMoved = false;
      const { fs, url } = await faultyBucket(ceph, (call) =>
        hasMoved && !isHome(call) ? { status: 301, headers: named } : undefined,
      );
      await fs.upload(`${url}a`, 'x');
      hasMoved = true;
      const all = await Promise.all(Array.from({ length: 5 }, () => fs.download(`${url}a`)));
      expect(all.join('')).toBe('xxxxx');
    });

    it('signs for that region', async () => {
      const { fs, url } = await faultyBucket(ceph, () => ({ status: 301, headers: named }), { region: undefined });
      expect(await fs.sign(`${url}a`)).toContain('eu-north-1');
    });

    it('gives up on a store that always redirects', async () => {
      const { fs, url } = await faultyBucket(ceph, () => ({ status: 301, headers: named }));
      await expect(fs.download(`${url}a`)).rejects.toThrow('another endpoint');
    });
  });

  it("works through the caller's own client, with its default checksums left out", async () => {
    const { url, options, calls } = await faultyBucket(ceph);
    const client = new S3Client({ ...options, forcePathStyle: true });
    onTestFinished(() => client.destroy());
    const fs = service({ s3: { client } });
    const data = noise(5 * MIB + 1);
    await fs.upload(`${url}a`, data, { partSize: 5 * MIB });
    await fs.upload(`${url}b`, '');
    expect(sha256(await fs.download(`${url}a`))).toBe(sha256(data));
    await expect(fs.upload(`${url}a`, data, { ifAbsent: true })).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    await service().upload(await fs.sign(`${url}c`, { method: 'PUT' }), 'x');
    await fs.delete(url, { recursive: true });
    expect(await paths(fs, url)).toEqual([]);
    expect(calls.map(({ url, headers }) => [url, ...Object.keys(headers)]).join()).not.toMatch(/checksum-(crc|alg)/i);
  });

  it('goes through a proxy that gets each key as it is', async () => {
    const [{ url, direct, Bucket }, proxy] = await Promise.all([newBucket(ceph), startProxy()]);
    await direct.upload(`${url}x/../y`, 'x', { s3: { proxy: proxy.origin } });
    expect(proxy.seen).toEqual([expect.stringContaining(`PUT ${ceph.env.S3_ENDPOINT}/${Bucket}/x/../y`)]);
  });

  it.skipIf(!installed('openssl'))('trusts a private authority only if it is given', async () => {
    const tls = certificate();
    const { origin } = await serve((_request, response) => response.end('x'), tls);
    const fs = service({ s3: { ...s3Options(ceph), endpoint: origin } });
    await expect(fs.download('s3://bucket/a')).rejects.toThrow('not trusted');
    expect(String(await fs.download('s3://bucket/a', { s3: { ca: tls.cert } }))).toBe('x');
  });

  it('as built, uploads in silence and lets the process end without close', async () => {
    const { url } = await newBucket(ceph);
    const script = `
      const { createService } = await import(process.argv[1]);
      const fs = createService();
      for (const size of [0, 6e6]) await fs.upload(process.argv[2], Buffer.alloc(size));
      console.log(process.getActiveResourcesInfo().filter((name) => /TCP|Timeout/.test(name)));`;
    const built = new URL('../../dist/index.js', import.meta.url).href;
    const args = ['--input-type=module', '-e', script, built, `${url}a`];
    const env = cleanEnvironment({ ...s3Environment(ceph), https_proxy: process.env.https_proxy });
    expect(await promisify(execFile)(process.execPath, args, { env })).toEqual({ stdout: '[]\n', stderr: '' });
  });
});
