import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { StorageError } from '../../index.js';
import { dialectOf } from '../../managers/s3/dialects.js';
import { createS3Manager } from '../../managers/s3/manager.js';
import { driven } from '../buckets/support.js';
import { hasServer, useServer } from '../support/servers.js';
import { edited, failure, faultyBucket } from './support.js';

it.each([
  ['s3.amazonaws.com', true],
  ['s3.eu-west-1.amazonaws.com', true],
  ['s3-us-gov-west-1.amazonaws.com', true],
  ['s3-fips.dualstack.us-east-2.amazonaws.com', true],
  ['s3.cn-north-1.amazonaws.com.cn', true],
  ['bucket.vpce-1a2b-3c.s3.us-east-1.vpce.amazonaws.com', true],
  ['s3-gateway-1.us-east-1.elb.amazonaws.com', false],
  ['ec2-192-0-2-1.compute-1.amazonaws.com', false],
])('trusts %s to keep conditions: %s', (host, expected) => {
  expect(dialectOf(`https://${host}`).isAws).toBe(expected);
});

it('lets the faker say that an object is archived', async () => {
  const fs = createFaker();
  await fs.upload('s3://bucket/a', 'x');
  fs.fail({ operation: 'read', error: new StorageError('UNSUPPORTED', 'it is archived', { archived: true }) });
  await expect(fs.download('s3://bucket/a')).rejects.toMatchObject({ code: 'UNSUPPORTED', archived: true });
});

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');

  async function open(intercept = undefined) {
    const bucket = await faultyBucket(ceph, intercept);
    return { ...bucket, ...driven(await createS3Manager(bucket.options), bucket.url, bucket.options) };
  }

  describe.each([[['a']], [['a', 'b']]])('a delete of %j by version', (keys) => {
    const isConditional = ({ operation, headers, body }) =>
      operation.startsWith('delete') && ('if-match' in headers || body.includes('<ETag>'));
    const refuse = (status, code) => (call) => (isConditional(call) ? failure(status, code) : undefined);
    const mismatch = (call) => {
      if (!isConditional(call) || call.operation === 'delete') return refuse(412, 'PreconditionFailed')(call);
      const errors = keys.map((key) => `<Error><Key>${key}</Key><Code>PreconditionFailed</Code></Error>`);
      return { body: `<DeleteResult>${errors.join('')}</DeleteResult>` };
    };
    const written = ({ at, put }) =>
      Promise.all(keys.map(async (key) => ({ at: at(key), type: 'file', version: (await put(key, 'old')).version })));

    it.each([
      ['ignores it', undefined],
      ['does not implement it', refuse(501, 'NotImplemented')],
      ['does not know it', refuse(400, 'MalformedXML')],
      ['misreads it', mismatch],
    ])('succeeds where the store %s', async (_, intercept) => {
      const bucket = await open(intercept);
      expect(await bucket.manager.delete(await written(bucket), bucket.call)).toEqual([]);
      expect([await bucket.list(), bucket.calls.some(isConditional)]).toEqual([[], true]);
    });

    it('keeps what has changed where the store honours it, and takes what is gone for deleted', async () => {
      const bucket = await open(mismatch);
      const targets = await written(bucket);
      await bucket.put('a', 'new');
      await bucket.direct.delete(`${bucket.url}b`);
      const failures = await bucket.manager.delete(targets, bucket.call);
      expect(failures).toMatchObject([{ code: 'SOURCE_CHANGED', url: `${bucket.url}a` }]);
      expect(await bucket.list()).toMatchObject([{ path: 'a' }]);
    });
  });

  it('writes a marker once, also where the store takes no condition', async () => {
    const { manager, at, call, sent, list } = await open(({ headers }) =>
      'if-none-match' in headers ? failure(501, 'NotImplemented') : undefined,
    );
    await manager.mkdir(at('d/'), call);
    await manager.mkdir(at('d/'), call);
    expect([await list(), sent('put').length]).toMatchObject([[{ path: 'd/', type: 'directory' }], 2]);
  });

  it('replaces no key with a marker for a caller who may not read', async () => {
    const { manager, at, call, put, list } = await open(({ operation }) =>
      operation === 'head' ? { status: 403 } : undefined,
    );
    await put('page/', 'html');
    for (const key of ['page/', 'new/']) await manager.mkdir(at(key), call);
    expect(await list()).toMatchObject([{ path: 'new/' }, { path: 'page/', size: 4 }]);
  });

  it('says that an object is archived, to a read and to a copy', async () => {
    const { fs, url, put } = await open(({ operation }) =>
      ['get', 'copy'].includes(operation) ? failure(403, 'InvalidObjectState') : undefined,
    );
    await put('a', 'x');
    const archived = { code: 'UNSUPPORTED', archived: true };
    await expect(fs.download(`${url}a`)).rejects.toMatchObject(archived);
    await expect(fs.copy(`${url}a`, `${url}b`)).rejects.toMatchObject(archived);
  });

  it.each([
    [{ 'x-amz-server-side-encryption': 'AES256' }, true],
    [{ 'x-amz-server-side-encryption': 'aws:kms:dsse' }, false],
    [{ 'x-amz-server-side-encryption-customer-algorithm': 'AES256' }, false],
  ])('takes the ETag under %j for an MD5: %s', async (added, expected) => {
    const { manager, at, call, put } = await open(async ({ forward }) => {
      const reply = await forward();
      return { ...reply, headers: { ...reply.headers, ...added } };
    });
    await put('a', 'x');
    expect((await manager.stat(at('a'), call)).likelyMd5 !== undefined).toBe(expected);
  });

  it.each(['</Contents>', '</IsTruncated>', '</Name>'])('refuses a listing that is cut after %s', async (tag) => {
    const { put, list } = await open((call) =>
      call.operation === 'list' ? edited(call, (text) => text.slice(0, text.indexOf(tag) + tag.length)) : undefined,
    );
    for (const key of ['a', 'b']) await put(key, 'x');
    await expect(list()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  it('goes on after a full page that does not say that it is the last', async () => {
    const silent = (text) => text.replace(/<(IsTruncated|NextContinuationToken)>.*?<\/\1>/g, '');
    const { manager, at, call, put } = await open((sent) =>
      sent.operation === 'list' ? edited(sent, silent) : undefined,
    );
    for (const key of ['a', 'b']) await put(key, 'x');
    const { cursor } = await manager.list(at(''), { ...call, limit: 1 });
    expect(await manager.list(at(''), { ...call, cursor })).toMatchObject({ entries: [{ path: 'b' }] });
  });
});
