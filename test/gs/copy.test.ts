import { describe, expect, it } from 'vitest';
import { noise } from '../support/files.js';
import { failure, setUp } from './support.js';

const [A, B] = ['gs://bucket/a', 'gs://bucket/b'];
const inThreeCalls = async () => {
  const context = await setUp({ server: { rewriteStep: 100 } });
  context.put('a', noise(300), { contentType: 'x/y', metadata: { kept: '1' } });
  return context;
};

describe('a copy within gs', () => {
  it('repeats the metadata and the conditions in every call, and moves no bytes through us', async () => {
    const { fs, server, sent } = await inThreeCalls();
    server.createBucket('other');
    await fs.copy(A, 'gs://other/b', { ifAbsent: true, cacheControl: 'no-store', gs: { storageClass: 'COLDLINE' } });
    expect(sent('rewrite').map(({ query }) => query.ifGenerationMatch)).toEqual(['0', '0', '0']);
    expect(sent('download')).toEqual([]);
    expect(await fs.stat('gs://other/b')).toMatchObject({
      contentType: 'x/y',
      cacheControl: 'no-store',
      metadata: { kept: '1' },
    });
    expect(server.buckets.get('other').find('b').storageClass).toBe('COLDLINE');
  });

  it('goes on from its token after a failure', async () => {
    const { fs, server, sent, stored } = await inThreeCalls();
    server.fault('rewrite', { skip: 2, status: 503 });
    await fs.copy(A, B);
    expect([stored('b'), sent('rewrite').length]).toEqual([noise(300), 4]);
  });

  it('starts again when its token has expired', async () => {
    const { fs, server, stored } = await inThreeCalls();
    server.fault('rewrite', { skip: 1, before: () => server.rewrites.clear() });
    await fs.copy(A, B);
    expect(stored('b')).toEqual(noise(300));
  });

  it('succeeds when the last reply of a conditional copy is lost', async () => {
    const { fs, server, stored } = await inThreeCalls();
    server.fault('rewrite', { skip: 2, loseReply: true });
    await fs.copy(A, B, { ifAbsent: true });
    expect(stored('b')).toEqual(noise(300));
  });

  it.each([
    ['a', 'SOURCE_CHANGED'],
    ['b', 'ALREADY_EXISTS'],
  ])('tells which side changed under it: %s', async (name, code) => {
    const { fs, server, put, stored } = await inThreeCalls();
    server.fault('rewrite', { skip: 1, before: () => put(name, 'theirs') });
    expect((await failure(fs.copy(A, B, { ifAbsent: true, retries: 0 }))).code).toBe(code);
    expect(String(stored(name))).toBe('theirs');
  });
});

describe('a move within gs', () => {
  it('keeps a source that was replaced after it was copied', async () => {
    const { fs, server, put, stored } = await inThreeCalls();
    server.fault('delete', { before: () => put('a', 'newer') });
    expect((await failure(fs.move(A, B))).code).toBe('SOURCE_CHANGED');
    expect(String(stored('a'))).toBe('newer');
  });

  it('knows one object under two spellings of the endpoint', async () => {
    const { fs, server, stored } = await inThreeCalls();
    const dest = { gs: { endpoint: `http://localhost:${server.port}/storage/v1/` } };
    expect((await failure(fs.move(A, A, { dest }))).code).toBe('INVALID_ARGUMENT');
    expect(stored('a')).toEqual(noise(300));
  });

  it('streams between two servers that use the same URL', async () => {
    const { fs, names } = await inThreeCalls();
    const other = await setUp();
    await fs.move(A, A, { dest: { gs: { endpoint: other.server.endpoint } } });
    expect([names(), other.stored('a')]).toEqual([[], noise(300)]);
    expect(await other.fs.stat(A)).toMatchObject({ contentType: 'x/y', metadata: { kept: '1' } });
  });
});
