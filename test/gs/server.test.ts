import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noise, tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';
import { KIB, MIB, setUp } from './support.js';

const OBJECTS = '/storage/v1/b/bucket/o';

function send(server, method, path, { headers = {}, body = '' } = {}) {
  return new Promise((resolve, reject) => {
    request(new URL(path, server.endpoint), { method, headers }, async (response) =>
      resolve({ status: response.statusCode, headers: response.headers, body: await buffer(response) }),
    )
      .on('error', reject)
      .end(body);
  });
}

describe('the test server', () => {
  it('refuses an uneven chunk, a gap and a wrong checksum', async () => {
    const { server, names } = await setUp();
    const { headers } = await send(server, 'POST', `/upload${OBJECTS}?uploadType=resumable&name=a`);
    const chunk = async (range, size, more = {}) =>
      (
        await send(server, 'PUT', headers.location, {
          headers: { 'content-range': `bytes ${range}`, ...more },
          body: noise(size),
        })
      ).status;
    expect(await chunk('0-999/*', 1000)).toBe(400);
    expect(await chunk('262144-524287/*', 256 * KIB)).toBe(503);
    expect(await chunk('0-262143/*', 256 * KIB)).toBe(308);
    expect(await chunk('262144-262144/262145', 1, { 'x-goog-hash': 'crc32c=AAAAAA==' })).toBe(400);
    expect(names()).toEqual([]);
  });

  it('computes the standard check value of CRC32C', async () => {
    const { put } = await setUp();
    expect(Buffer.from(put('a', '123456789').crc32c, 'base64').toString('hex')).toBe('e3069283');
  });

  it('composes 32 sources and no more, and gives the result no MD5', async () => {
    const { server, put } = await setUp();
    put('a', 'x');
    const compose = (count) =>
      send(server, 'POST', `${OBJECTS}/b/compose`, {
        body: JSON.stringify({ sourceObjects: Array(count).fill({ name: 'a' }) }),
      });
    expect((await compose(33)).status).toBe(400);
    const resource = JSON.parse((await compose(32)).body);
    expect([resource.size, resource.md5Hash]).toEqual(['32', undefined]);
  });

  it('refuses a rewrite call that drops a parameter of the first', async () => {
    const { server, put } = await setUp({ server: { rewriteStep: 1 } });
    put('a', 'xy');
    const path = `${OBJECTS}/a/rewriteTo/b/bucket/o/b`;
    const { rewriteToken } = JSON.parse((await send(server, 'POST', `${path}?ifGenerationMatch=0`)).body);
    expect((await send(server, 'POST', `${path}?rewriteToken=${rewriteToken}`)).status).toBe(400);
  });

  it('unpacks a gzip-encoded object and ignores the range, unless gzip is accepted', async () => {
    const { server, put } = await setUp();
    put('a', gzipSync('abcd'), { contentEncoding: 'gzip' });
    const reply = await send(server, 'GET', `${OBJECTS}/a?alt=media`, { headers: { range: 'bytes=1-2' } });
    expect([reply.status, String(reply.body), reply.headers['content-length']]).toEqual([200, 'abcd', undefined]);
  });
});

describe.skipIf(!installed('rclone'))('rclone on the test server', () => {
  async function setUpRclone() {
    const context = await setUp({ server: { pageSize: 2 } });
    const dir = tempDir();
    const flags = ['--config=', '--gcs-anonymous', `--gcs-endpoint=${context.server.endpoint}/storage/v1/`];
    const strict = ['--retries=1', '--low-level-retries=1', '--gcs-project-number=1', `--cache-dir=${dir}`];
    const rclone = async (...args) =>
      (await promisify(execFile)('rclone', [...flags, ...strict, ...args], { timeout: 50_000 })).stdout;
    return { ...context, dir, rclone };
  }

  it('uploads, lists, checks, copies, downloads and deletes', async () => {
    const { server, dir, rclone, sent } = await setUpRclone();
    const files = { big: noise(17 * MIB), 'a/x #1?': noise(10), 'a/y': Buffer.alloc(0), 'b/é': noise(20), c: noise(5) };
    for (const [name, data] of Object.entries(files)) {
      mkdirSync(join(dir, 'in', name, '..'), { recursive: true });
      writeFileSync(join(dir, 'in', name), data);
    }
    await rclone('copy', join(dir, 'in'), ':gcs:made/one');
    expect(await rclone('lsf', ':gcs:made/one')).toBe('a/\nb/\nbig\nc\n');
    await rclone('move', ':gcs:made/one', ':gcs:made/two');
    await rclone('check', join(dir, 'in'), ':gcs:made/two');
    await rclone('copy', ':gcs:made/two', join(dir, 'out'));
    for (const [name, data] of Object.entries(files))
      expect(readFileSync(join(dir, 'out', name)).equals(data)).toBe(true);
    await rclone('delete', ':gcs:made/two');
    expect(server.names('made')).toEqual([]);
    expect(sent('chunk').length).toBeGreaterThan(1);
    expect(sent('rewrite').some(({ query }) => query.rewriteToken)).toBe(true);
  });

  it('agrees with the store on content and times', async () => {
    const { fs, dir, rclone } = await setUpRclone();
    await fs.upload('gs://bucket/ours', 'hello', { modified: new Date('2020-01-02T03:04:05Z') });
    const [listed] = JSON.parse(await rclone('lsjson', ':gcs:bucket'));
    expect(new Date(listed.ModTime)).toEqual(new Date('2020-01-02T03:04:05Z'));
    expect(await rclone('cat', '--offset=1', '--count=3', ':gcs:bucket/ours')).toBe('ell');

    await fs.copy('gs://bucket/ours', join(dir, 'file'));
    await rclone('copyto', join(dir, 'file'), ':gcs:bucket/theirs');
    const theirs = await fs.stat('gs://bucket/theirs');
    expect([theirs.modified, theirs.metadata]).toEqual([new Date('2020-01-02T03:04:05Z'), undefined]);
  });
});
