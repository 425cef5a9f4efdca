import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { combineCrcs, crc32c } from '../../managers/gs/crc32c.js';
import { gsStore } from '../../managers/gs/index.js';
import { DEFAULT_LIMITS } from '../../src/core/options.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { noise, sha256 } from '../support/files.js';
import { PART, setUp } from './support.js';

const URL = 'gs://bucket/a';
const DATA = noise(PART + 1);
const unknownLength = () => Readable.from([DATA]);
const without = (permission) => ({ bucket: { denied: (asked) => asked === permission } });

describe('the choice of a parallel upload', () => {
  it('is made for a large object in an ordinary bucket, and not for a smaller one', async () => {
    const { fs, object, names } = await setUp();
    await fs.upload(URL, noise(4 * PART));
    await fs.upload('gs://bucket/smaller', DATA);
    await fs.upload('gs://bucket/stream', unknownLength());
    expect(names().map((name) => object(name).componentCount)).toEqual([4, undefined, 2]);
  });

  it.each([
    ['a retention policy', { bucket: { retentionPolicy: { retentionPeriod: '60' } } }],
    ['a default hold', { bucket: { defaultEventBasedHold: true } }],
    ['versioning', { bucket: { versioning: { enabled: true } } }],
    ['a cold bucket', { bucket: { storageClass: 'NEARLINE' } }],
    ['a cold object', { gs: { storageClass: 'ARCHIVE', parallelUpload: true } }],
    ['no right to delete', without('storage.objects.delete')],
    ['no right to read', without('storage.objects.get')],
    ['no right to see the bucket', without('storage.buckets.get')],
    ['a customer key', { gs: { encryptionKey: noise(32) } }],
    ['a KMS key', { gs: { kmsKeyName: 'projects/p/locations/l/keyRings/r/cryptoKeys/k' } }],
    ['the option off', { gs: { parallelUpload: false } }],
  ])('is not made with %s', async (_, settings) => {
    const { fs, names, stored, sent } = await setUp(settings);
    await fs.upload(URL, unknownLength());
    expect([names(), sha256(stored('a')), sent('insert')]).toEqual([['a'], sha256(DATA), []]);
  });
});

describe('the parts of a parallel upload', () => {
  /** The manager takes parts of any size, which keeps a thousand of them cheap. */
  async function setUpManager() {
    const context = await setUp();
    const options = { endpoint: context.server.endpoint, parallelUpload: true };
    const manager = await gsStore.create(options);
    onTestFinished(() => manager.close());
    const call = { signal: new AbortController().signal, options, limits: DEFAULT_LIMITS, touch() {} };
    const stage = async (url, data) => {
      const upload = await manager.startUpload(parseUrl(url), { ...call, attributes: {} });
      for (const offset of data.keys()) {
        const last = offset === data.length - 1;
        await upload.put({ number: offset + 1, offset, last, data: data.subarray(offset, offset + 1) }, call);
      }
      return upload;
    };
    return { ...context, manager, call, stage };
  }

  it.each([32, 33, 1025])('are joined in order when there are %i', async (count) => {
    const { stage, call, stored, names } = await setUpManager();
    await (await stage(URL, noise(count))).commit(call);
    expect([names(), stored('a')]).toEqual([['a'], noise(count)]);
  });

  it('are discarded after a kill, for the named objects alone', async () => {
    const { stage, manager, call, server, names } = await setUpManager();
    server.settings.pageSize = 2;
    await stage(URL, noise(5));
    const other = await stage('gs://bucket/dir/a', noise(2));
    await manager.discardStaged([parseUrl(URL)], call);
    await other.commit(call);
    expect(names()).toEqual(['dir/a']);
  });

  it('are removed though a delete fails at first', async () => {
    const { fs, server, names } = await setUp();
    server.fault('delete', { status: 503 });
    await fs.upload(URL, unknownLength(), { retries: 0 });
    expect(names()).toEqual(['a']);
  });

  it('are named in a warning, and do not fail the write, if they cannot be removed', async () => {
    const { fs, stored, names } = await setUp({ ...without('storage.objects.delete'), gs: { parallelUpload: true } });
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    await fs.upload(URL, DATA);
    expect(sha256(stored('a'))).toBe(sha256(DATA));
    expect(warn).toHaveBeenCalledWith(expect.stringContaining(names()[0].replace(/\.0-1$/, '')));
  });

  it('are sent again if someone deletes one', async () => {
    const { fs, server, stored, names } = await setUp({ gs: { parallelUpload: true } });
    const bucket = server.buckets.get('bucket');
    server.fault('compose', { before: () => bucket.remove(bucket.find(names()[0])) });
    await fs.upload(URL, DATA);
    expect([names(), sha256(stored('a'))]).toEqual([['a'], sha256(DATA)]);
  });

  it('have checksums that combine into that of the whole', () => {
    const combines = (a, b) => combineCrcs(crc32c(a), crc32c(b), b.length) === crc32c(Buffer.concat([a, b]));
    fc.assert(fc.property(fc.uint8Array(), fc.uint8Array({ size: 'large' }), combines), { seed: 1 });
  });
});
