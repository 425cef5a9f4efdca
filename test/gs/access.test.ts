import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { freePort } from '../support/servers.js';
import { failure, PART, setUp } from './support.js';

const [A, B] = ['gs://bucket/a', 'gs://bucket/b'];
const LARGE = noise(PART + 1);

describe('customer keys', () => {
  const key = (seed) => ({ gs: { encryptionKey: noise(32, seed).toString('base64') } });

  it.each([10, LARGE.length])('write and read %i bytes, and do not outlast their call', async (size) => {
    const { fs } = await setUp();
    await fs.upload(A, LARGE.subarray(0, size), key(1));
    expect(sha256(await fs.download(A, { gs: { encryptionKey: noise(32, 1) } }))).toBe(sha256(LARGE.subarray(0, size)));
    expect((await fs.stat(A)).size).toBe(size);
    for (const options of [{}, key(2)]) {
      const error = await failure(fs.download(A, options));
      expect(error).toMatchObject({ code: 'PERMISSION_DENIED', message: expect.stringContaining('gs.encryptionKey') });
      expect(inspect(error, { depth: null })).not.toContain(key(2).gs.encryptionKey);
    }
  });

  it('are changed by a copy on the server', async () => {
    const { fs, sent } = await setUp();
    await fs.upload(A, 'secret', key(1));
    await fs.copy(A, B, { source: key(1), dest: key(2) });
    expect(sent('download')).toEqual([]);
    expect(String(await fs.download(B, key(2)))).toBe('secret');
  });

  it('are not applied to an object that has none', async () => {
    const { fs, put } = await setUp();
    put('a', 'plain');
    expect((await failure(fs.download(A, key(1)))).code).toBe('INVALID_ARGUMENT');
  });
});

it('gives a KMS key and a storage class to every kind of write', async () => {
  const gs = { kmsKeyName: 'projects/p/locations/l/keyRings/r/cryptoKeys/k', storageClass: 'NEARLINE' };
  const { fs, object } = await setUp({ gs });
  await fs.upload(A, 'x');
  await fs.copy(A, B);
  await fs.upload('gs://bucket/c', LARGE);
  for (const name of 'abc') expect(object(name)).toMatchObject(gs);
});

describe('a requester-pays bucket', () => {
  const bucket = { billing: { requesterPays: true } };

  it('bills the project for every kind of call', async () => {
    const { fs, names } = await setUp({ bucket, gs: { requesterPays: true, projectId: 'payer' } });
    for (const parallelUpload of [true, false]) await fs.upload(A, LARGE, { gs: { parallelUpload } });
    await fs.move(A, B);
    expect((await fs.download(B)).length).toBe(LARGE.length);
    await fs.delete('gs://bucket/', { recursive: true });
    expect(names()).toEqual([]);
  });

  it('bills nobody unasked, and says what to set', async () => {
    const { fs } = await setUp({ bucket, gs: { projectId: 'payer' } });
    await expect(fs.list('gs://bucket')).rejects.toThrow('gs.requesterPays');
  });
});

describe('errors of gs', () => {
  const everyCall = (fs, url, options = {}) =>
    Promise.all(
      [
        fs.stat(url, options),
        fs.download(url, options),
        fs.list(`${url}/`, options),
        fs.upload(url, 'x', options),
        fs.upload(url, LARGE, options),
      ].map(failure),
    );
  const expectAll = (errors, code) => {
    expect(errors.map((error) => error.code)).toEqual(errors.map(() => code));
    for (const { message } of errors) expect(message).toMatch(/^gs:\/\/[^\n]+$/);
  };

  it('a missing bucket is NOT_FOUND, and is not created', async () => {
    const { fs, server } = await setUp();
    const errors = await everyCall(fs, 'gs://missing/a');
    expectAll(errors, 'NOT_FOUND');
    expect(errors.at(-1).message).toContain('bucket does not exist');
    expect([...server.buckets.keys()]).toEqual(['bucket']);
  });

  it('a denied path is PERMISSION_DENIED, and a move there keeps its source', async () => {
    const { fs, put, names } = await setUp({ bucket: { denied: (_, name) => name.startsWith('private/') } });
    put('a', 'x');
    const url = 'gs://bucket/private/a';
    expectAll(
      [...(await everyCall(fs, url)), await failure(fs.exists(url)), await failure(fs.move(A, url))],
      'PERMISSION_DENIED',
    );
    expect(names()).toEqual(['a']);
  });

  it('a bad token is UNAUTHENTICATED, is not retried, and is not shown', async () => {
    const { fs } = await setUp({ server: { token: 'right' }, gs: { token: 'wrong-secret' } });
    const retried = [];
    const errors = await everyCall(fs, A, { onRetry: (event) => retried.push(event) });
    expectAll(errors, 'UNAUTHENTICATED');
    expect(retried).toEqual([]);
    expect(inspect(errors, { depth: null })).not.toContain('wrong-secret');
  });

  it('a dead host is UNAVAILABLE', async () => {
    const { fs } = await setUp({ gs: { endpoint: `http://127.0.0.1:${await freePort()}` } });
    expectAll(await everyCall(fs, A), 'UNAVAILABLE');
  });

  it('a silent host is TIMEOUT', async () => {
    const { fs, server } = await setUp();
    server.fault('get', { before: () => new Promise(() => {}) });
    expect((await failure(fs.stat(A, { timeout: 50, retries: 0 }))).code).toBe('TIMEOUT');
  });

  it('a rate limit is retried, though its status is 403', async () => {
    const { fs, server, put } = await setUp();
    put('a', 'x');
    server.fault('get', { status: 403, reason: 'rateLimitExceeded' });
    expect((await fs.stat(A)).size).toBe(1);
  });

  it.each(['.', '..', 'a\nb', 'x'.repeat(1025)])('a name that no object can have is never sent: %#', async (name) => {
    const { fs, server } = await setUp();
    expect((await failure(fs.upload(`gs://bucket/${name}`, 'x'))).code).toBe('INVALID_ARGUMENT');
    expect(await fs.exists(`gs://bucket/${name}`)).toBe(false);
    await fs.delete(`gs://bucket/${name}`);
    expect(server.requests.filter(({ op }) => op !== 'list')).toEqual([]);
  });

  it.each([
    [{ encryptionKey: 'short' }, 'gs.encryptionKey'],
    [{ requesterPays: true }, 'gs.projectId'],
    [{ token: 't', anonymous: true }, 'exclude each other'],
    [{ endpoint: 'ftp://127.0.0.1' }, 'gs.endpoint'],
  ])('bad options are named: %o', async (gs, text) => {
    const { fs } = await setUp();
    expect(await failure(fs.stat(A, { gs }))).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining(text),
    });
  });
});
