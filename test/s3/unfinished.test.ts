import { hash } from 'node:crypto';
import { CreateMultipartUploadCommand } from '@aws-sdk/client-s3';
import { describe, expect, it } from 'vitest';
import { createS3Manager } from '../../managers/s3/manager.js';
import { driven } from '../buckets/support.js';
import { noise } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { edited, failure, faultyBucket, loseReply, MIB } from './support.js';

const PART = { number: 1, offset: 0, last: true, data: Buffer.from('part') };
const LARGE = noise(5 * MIB + 1);

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');

  async function open(intercept = undefined) {
    const bucket = await faultyBucket(ceph, intercept);
    const own = driven(await createS3Manager(bucket.options), bucket.url, bucket.options);
    const abandon = async (key, resume = undefined) =>
      (await own.manager.startUpload(own.at(key), { ...own.call, resume })).put(PART, own.call);
    const foreign = (Key) => bucket.sdk.send(new CreateMultipartUploadCommand({ Bucket: bucket.Bucket, Key }));
    return { ...bucket, ...own, abandon, foreign };
  }

  it('discardStaged aborts our uploads of exactly the keys given, unless they can be resumed', async () => {
    const { manager, at, call, abandon, foreign, unfinished } = await open();
    for (const key of ['d/a +%41', 'd/a +%41', 'd/b', 'd/b2']) await abandon(key);
    await abandon('d/c', { source: 'x' });
    await foreign('d/b');
    await manager.discardStaged(['d/a +%41', 'd/b', 'd/c'].map(at), call);
    expect((await unfinished()).filter((key) => !key.endsWith('.upload')).sort()).toEqual(['d/b', 'd/b2', 'd/c']);
  });

  it('clean aborts what is ours and old enough, and touches no object', async () => {
    const { fs, url, put, list, abandon, foreign, unfinished } = await open();
    await Promise.all([put('a', 'object'), abandon('a'), foreign('a')]);
    expect(await fs.clean(url)).toEqual({ deleted: 0, bytes: 0 });
    expect(await fs.clean(url, { olderThan: 0, dryRun: true })).toEqual({ deleted: 1, bytes: 4 });
    expect(await unfinished()).toHaveLength(3);
    expect(await fs.clean(url, { olderThan: 0 })).toEqual({ deleted: 1, bytes: 4 });
    expect([await unfinished(), await list()]).toMatchObject([['a'], [{ path: 'a', size: 6 }]]);
  });

  it('clean judges an upload by its newest part', async () => {
    const startedLongAgo = (text) => text.replace(/<Initiated>\d{4}/g, '<Initiated>2001');
    const { fs, url, abandon } = await open((call) =>
      call.operation === 'listUploads' ? edited(call, startedLongAgo) : undefined,
    );
    await abandon('a');
    expect(await fs.clean(url)).toEqual({ deleted: 0, bytes: 0 });
  });

  it('reads a claim in its documented form', async () => {
    const { fs, url, foreign, unfinished } = await open();
    const { UploadId } = await foreign('a');
    await foreign(`a.afs1-${hash('sha256', UploadId).slice(0, 12)}.upload`);
    await fs.clean(url, { olderThan: 0 });
    expect(await unfinished()).toEqual([]);
  });

  it.each([
    ['has its reply lost', (call) => (call.operation === 'claim' && call.nth === 1 ? loseReply(call) : undefined)],
    ['is forbidden', ({ operation }) => (operation === 'claim' ? failure(403, 'AccessDenied') : undefined)],
    [
      'is not removed at first',
      ({ operation, nth }) => (operation === 'unclaim' && nth === 1 ? failure(500, 'InternalError') : undefined),
    ],
  ])('writes, and leaves nothing, if the claim %s', async (_, intercept) => {
    const { fs, url, list, unfinished } = await open(intercept);
    await fs.upload(`${url}a`, LARGE);
    expect([await list(), await unfinished()]).toMatchObject([[{ size: LARGE.length }], []]);
  });

  it('stops claiming where it may not abort', async () => {
    const { fs, url, sent } = await open(({ operation }) =>
      operation === 'unclaim' ? failure(403, 'AccessDenied') : undefined,
    );
    for (const key of ['a', 'b']) await fs.upload(url + key, LARGE);
    expect([sent('claim').length, sent('complete').length]).toEqual([1, 2]);
  });

  it.each([
    ['', 2],
    [`<ChecksumSHA256>${hash('sha256', PART.data, 'base64')}</ChecksumSHA256>`, 1],
  ])('with an ETag that is no MD5 and the checksum "%s", sends a part %i times', async (checksum, times) => {
    const encrypted = (text) => text.replace(/<ETag>.*?<\/ETag>/, `<ETag>"${'0'.repeat(32)}"</ETag>${checksum}`);
    const { abandon, sent } = await open((call) =>
      call.operation === 'listParts' ? edited(call, encrypted) : undefined,
    );
    await abandon('a', { source: 'x' });
    await abandon('a', { source: 'x' });
    expect([sent('start').length, sent('putPart').length]).toEqual([1, times]);
  });
});
