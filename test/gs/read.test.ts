import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, vi } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { failure, MIB, setUp } from './support.js';

const URL = 'gs://bucket/a';

describe('reading from gs', () => {
  it('pins every range to the first generation, and asks for the metadata once', async () => {
    const { fs, put, sent } = await setUp();
    const data = noise(5 * MIB);
    const { generation } = put('a', data, { metadata: { Colour: 'blå' } });
    const stream = await fs.openURL(URL, { chunkSize: MIB });
    expect(stream.object).toMatchObject({ version: generation, metadata: { Colour: 'blå' } });
    expect(sha256(await buffer(stream))).toBe(sha256(data));
    expect(
      new Set(
        sent('download')
          .slice(1)
          .map(({ query }) => query.ifGenerationMatch),
      ),
    ).toEqual(new Set([generation]));
    expect(sent('get')).toHaveLength(1);
  });

  it('asks once for the content of an empty object', async () => {
    const { fs, put, sent } = await setUp();
    put('a', '');
    expect(await fs.download(URL)).toHaveLength(0);
    expect(sent('download')).toHaveLength(1);
  });

  it('fails when the object is replaced between ranges', async () => {
    const { fs, server, put } = await setUp();
    put('a', noise(3 * MIB));
    server.fault('download', { skip: 1, before: () => put('a', noise(3 * MIB, 2)) });
    const stream = await fs.openURL(URL, { chunkSize: MIB });
    expect((await failure(buffer(stream))).code).toBe('SOURCE_CHANGED');
  });

  it('never pairs the bytes of one generation with the metadata of another', async () => {
    const { fs, server, put, sent } = await setUp();
    put('a', 'old', { contentType: 'text/old' });
    const replace = async () => {
      await vi.waitUntil(() => sent('download')[0]?.status, { interval: 5, timeout: 20_000 });
      put('a', 'newer', { contentType: 'text/new' });
    };
    server.fault('get', { before: replace });
    const stream = await fs.openURL(URL);
    expect([stream.object.contentType, String(await buffer(stream))]).toEqual(['text/new', 'newer']);
  });

  it('finds a damaged range by the CRC32C of the whole, and keeps no file', async () => {
    const { fs, server, put } = await setUp();
    put('a', noise(3 * MIB));
    const file = join(tempDir(), 'a');
    server.fault('download', { damage: true, times: Infinity, when: ({ headers }) => !/=0-/.test(headers.range) });
    expect((await failure(fs.download(URL, { chunkSize: MIB }))).code).toBe('CHECKSUM_MISMATCH');
    expect((await failure(fs.copy(URL, file, { chunkSize: MIB }))).code).toBe('CHECKSUM_MISMATCH');
    expect(existsSync(file)).toBe(false);
  });

  it("gives a local copy gcloud's time and mode, without set-id bits", async () => {
    const { fs, put } = await setUp();
    put('a', 'x', { metadata: { 'goog-reserved-file-mtime': '1600000000', 'goog-reserved-posix-mode': '4700' } });
    const file = join(tempDir(), 'a');
    await fs.copy(URL, file);
    expect([statSync(file).mtimeMs, statSync(file).mode & 0o7777]).toEqual([1_600_000_000_000, 0o700]);
  });

  it('goes on from its offset when the server drops a paused reader', async () => {
    const { fs, server, put, sent } = await setUp();
    const data = noise(24 * MIB);
    const { generation } = put('a', data);
    const chunks = [];
    for await (const chunk of await fs.openURL(URL, { chunks: 1, readAhead: MIB })) {
      if (chunks.push(chunk) === 1) for (const socket of server.sockets) socket.destroy();
    }
    expect(sha256(Buffer.concat(chunks))).toBe(sha256(data));
    expect(sent('download').at(-1)).toMatchObject({
      query: { ifGenerationMatch: generation },
      headers: { range: expect.stringMatching(/^bytes=[1-9]/) },
    });
  });

  it('releases the connection of every read that is stopped early', async () => {
    const { fs, server, put } = await setUp();
    put('a', noise(16 * MIB));
    const warned = vi.spyOn(process, 'emitWarning');
    for (let round = 0; round < 200; round++) {
      for await (const _ of await fs.openURL(URL, { chunks: 1 })) break;
    }
    await vi.waitUntil(() => server.sockets.size <= 2, { timeout: 20_000 });
    expect(warned).not.toHaveBeenCalled();
    warned.mockRestore();
  });
});

describe('a gzip-encoded object', () => {
  const packed = gzipSync('abcd'.repeat(100));

  it('has the size, ranges and checksum of its stored bytes', async () => {
    const { fs, put } = await setUp();
    put('a', packed, { contentEncoding: 'gzip' });
    expect(await fs.stat(URL)).toMatchObject({ size: packed.length, contentEncoding: 'gzip' });
    expect(await fs.download(URL, { start: 11, size: 2 })).toEqual(packed.subarray(11, 13));
    expect(await fs.download(URL, { checksum: `sha256:${sha256(packed)}` })).toEqual(packed);
  });

  it('is copied as stored, with its encoding where the destination can record it', async () => {
    const { fs, put, stored, object } = await setUp();
    put('a', packed, { contentEncoding: 'gzip' });
    const file = join(tempDir(), 'a');
    await fs.copy(URL, file);
    expect(await fs.download(file)).toEqual(packed);
    await fs.copy(URL, 'gs://bucket/b');
    expect([stored('b'), object('b').fields.contentEncoding]).toEqual([packed, 'gzip']);
  });

  it('is refused if something on the way unpacks it', async () => {
    const { fs, server, put } = await setUp();
    put('a', packed, { contentEncoding: 'gzip' });
    const rewrite = ({ headers: { 'content-encoding': _, ...headers }, ...reply }) => ({ ...reply, headers });
    server.fault('download', { rewrite });
    expect((await failure(fs.download(URL))).code).toBe('UNSUPPORTED');
  });
});

describe('listing gs', () => {
  it('keeps the prefixes of every page', async () => {
    const { fs, put } = await setUp({ server: { pageSize: 1 } });
    for (const name of ['a/x', 'a/z', 'b/y', 'c']) put(name, '');
    const listed = await fs.list('gs://bucket');
    expect(listed.map(({ path, type }) => `${path} ${type}`)).toEqual(['a directory', 'b directory', 'c file']);
  });

  it('goes on past a page that is empty but has a token', async () => {
    const { fs, server, put } = await setUp({ server: { pageSize: 1 } });
    for (const name of ['d/gone', 'd/x']) put(name, '');
    const rewrite = ({ json }) => ({ json: { nextPageToken: json.nextPageToken } });
    server.fault('list', { rewrite, times: Infinity, when: ({ query }) => !query.pageToken });
    expect((await fs.list('gs://bucket/d/')).map(({ path }) => path)).toEqual(['x']);
  });

  it('fails when a later page does, and a sync then deletes nothing', async () => {
    const { fs, server, put, names } = await setUp({ server: { pageSize: 1 } });
    for (const name of ['from/a', 'from/b', 'to/extra']) put(name, '');
    server.fault('list', {
      status: 403,
      times: Infinity,
      when: ({ query }) => query.prefix === 'from/' && query.pageToken,
    });
    const error = await failure(fs.sync('gs://bucket/from/', 'gs://bucket/to/', { delete: true }));
    expect(error.code).toBe('PERMISSION_DENIED');
    expect(names()).toContain('to/extra');
  });

  it('keeps odd keys exactly, and each listed URL opens its object', async () => {
    const { fs, names } = await setUp();
    const keys = ['/a', '100%25', 'a #1', 'a+b', 'a//b', 'a?b&c=d', 'x/../y', 'x:y@z', 'e\u0301', '\u00e9'];
    for (const key of keys) await fs.upload(`gs://bucket/${key}`, key);
    expect([...names()].sort()).toEqual([...keys].sort());
    const files = (await fs.list('gs://bucket', { recursive: true })).filter(({ type }) => type === 'file');
    const contents = await Promise.all(files.map(async ({ url }) => String(await fs.download(url))));
    expect(contents.sort()).toEqual([...keys].sort());
  });
});
