import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { setUp as setUpGs } from '../gs/support.js';
import { tempDir } from '../support/files.js';
import { hasServer, installed, useServer } from '../support/servers.js';
import { gateway, refusal } from './gateway.js';
import { failure, MIB, PART, setUp } from './support.js';

const LARGE = randomBytes(2 * PART + 17);
const paths = async (fs, url) => (await fs.list(url, { recursive: true })).map(({ path }) => path);

describe.skipIf(!hasServer('azurite'))('az on Azurite, behind a gateway as strict as Azure', () => {
  const azurite = useServer('azurite');
  const open = async (az = {}) => {
    const gate = await gateway(azurite);
    return { gate, ...(await setUp(azurite, { endpoint: gate.endpoint, ...az })) };
  };
  const largeFile = () => {
    const path = join(tempDir(), 'large');
    writeFileSync(path, LARGE);
    return path;
  };
  const blockNumber = ({ query }) => query.blockid && Buffer.from(query.blockid, 'base64').readUInt16BE();

  describe('reading', () => {
    it('pins each range to the version of the first, and fails if the blob is replaced', async () => {
      const { fs, url, blob, gate } = await open();
      const { etag } = await blob('a').uploadData(LARGE);
      const copy = join(tempDir(), 'a');
      await fs.copy(`${url}a`, copy, { chunkSize: MIB });
      expect(readFileSync(copy).equals(LARGE)).toBe(true);
      const later = gate.requests.filter(({ headers }) => /^bytes=[1-9]/.test(headers.range ?? ''));
      expect(new Set(later.map(({ headers }) => headers['if-match']))).toEqual(new Set([etag]));

      gate.bend = async ({ headers }) => void (headers['if-match'] && (await blob('a').uploadData(Buffer.from('new'))));
      const stream = await fs.openURL(`${url}a`, { chunkSize: MIB });
      expect(await failure(stream.toArray())).toMatchObject({ code: 'SOURCE_CHANGED' });
    });

    it('reads from the end, though Azure has no such range', async () => {
      const { fs, url } = await open();
      await fs.upload(`${url}a`, '0123456789');
      await fs.upload(`${url}empty`, '');
      expect(String(await fs.download(`${url}a`, { start: -3 }))).toBe('789');
      expect(String(await fs.download(`${url}empty`, { start: -3 }))).toBe('');
      await fs.upload(`${url}b.zip/zip://localhost/in`, 'zipped');
      expect(String(await fs.download(`${url}b.zip/zip://localhost/in`))).toBe('zipped');
    });

    it('reads and copies append and page blobs', async () => {
      const { fs, url, container } = await open();
      const [log, disk] = [container.getAppendBlobClient('log'), container.getPageBlobClient('disk')];
      await log.create();
      for (const line of ['one\n', 'two\n']) await log.appendBlock(line, 4);
      await disk.create(1024);
      await disk.uploadPages(Buffer.alloc(512, 7), 512, 512);
      await fs.copy(`${url}log`, `${url}copy`);
      expect(String(await fs.download(`${url}copy`, { start: 4 }))).toBe('two\n');
      expect(await fs.download(`${url}disk`)).toEqual(Buffer.concat([Buffer.alloc(512), Buffer.alloc(512, 7)]));
    });

    it('goes on past an archived blob, and a move leaves it', async () => {
      const { fs, url } = await open();
      await fs.upload(`${url}from/cold`, 'cold', { az: { tier: 'Archive' } });
      await fs.upload(`${url}from/warm`, 'warm', { az: { tier: 'Cool' } });
      expect((await fs.list(`${url}from`)).map(({ storageClass }) => storageClass)).toEqual(['Archive', 'Cool']);
      const { code, failures } = await failure(fs.move(`${url}from`, `${url}to`));
      expect([code, failures.map(({ archived }) => archived)]).toEqual(['INCOMPLETE', [true]]);
      expect(await paths(fs, url)).toEqual(['from', 'from/cold', 'to', 'to/warm']);
    });
  });

  describe('blocks', () => {
    it('sends a block again that was damaged on its way', async () => {
      const { fs, url, blob, gate } = await open();
      gate.bend = (seen) => {
        if (gate.sent('block').find((each) => blockNumber(each) === 2) === seen) seen.body[5] ^= 1;
      };
      await fs.copy(largeFile(), `${url}a`);
      expect(gate.sent('block').map(blockNumber).sort()).toEqual([1, 2, 2, 3]);
      expect((await blob('a').downloadToBuffer()).equals(LARGE)).toBe(true);
    });

    it('never mixes the blocks of two writers', async () => {
      const { fs, url, blob, gate } = await open();
      let stopped;
      // The other writer stages all its blocks after ours, and commits none.
      gate.bend = async ({ query, headers }) => {
        if (query.comp !== 'blocklist') return undefined;
        if (headers['x-ms-meta-other']) return refusal(403, 'AuthorizationFailure');
        stopped = await failure(
          fs.upload(`${url}a`, Buffer.alloc(LARGE.length), { partSize: PART, metadata: { other: '1' } }),
        );
      };
      await fs.copy(largeFile(), `${url}a`);
      expect([stopped.code, gate.sent('block').length]).toEqual(['PERMISSION_DENIED', 6]);
      expect((await blob('a').downloadToBuffer()).equals(LARGE)).toBe(true);
    });

    it('starts again when the commit of another writer has dropped its blocks', async () => {
      const { fs, url, blob, gate } = await open();
      gate.bend = async ({ query }) => {
        if (query.comp === 'blocklist' && gate.sent('blocklist').length === 1) await blob('a').commitBlockList([]);
      };
      await fs.copy(largeFile(), `${url}a`);
      expect(gate.sent('block')).toHaveLength(6);
      expect((await blob('a').downloadToBuffer()).equals(LARGE)).toBe(true);
    });

    it.each([8, 64])("uploads beside another program's blocks, whose ids have %i bytes", async (length) => {
      const { fs, url, blob } = await open();
      await blob('a').stageBlock(Buffer.alloc(length, 1).toString('base64'), 'theirs', 6);
      await fs.copy(largeFile(), `${url}a`);
      expect((await blob('a').downloadToBuffer()).equals(LARGE)).toBe(true);
    });

    it('knows its own commit when the reply was lost', async () => {
      const { fs, url, gate } = await open();
      gate.bend = async ({ query }, forward) =>
        query.comp === 'blocklist' && gate.sent('blocklist').length === 1 && (await forward())
          ? { drop: true }
          : undefined;
      const { version } = await fs.upload(`${url}a`, LARGE, { partSize: PART, ifAbsent: true });
      expect(version).toBe((await fs.stat(`${url}a`)).version);
    });

    it('resumes with the blocks that are missing', async () => {
      const { fs, url, blob, gate } = await open();
      const file = largeFile();
      gate.bend = (seen) =>
        seen.method === 'PUT' && seen.query.comp === 'blocklist' ? refusal(500, 'InternalError') : undefined;
      await failure(fs.copy(file, `${url}a`, { resumeUploads: true, retries: 0 }));
      gate.bend = undefined;
      gate.requests.length = 0;
      const changed = Buffer.from(LARGE).fill(0, PART, PART + 9);
      writeFileSync(file, changed);
      await fs.copy(file, `${url}a`, { resumeUploads: true });
      expect(gate.sent('block').map(blockNumber)).toEqual([2]);
      expect((await blob('a').downloadToBuffer()).equals(changed)).toBe(true);
    });

    it("cleans our old blocks, and no blob, young block or other program's", async () => {
      const { fs, url, blob, container, gate } = await open();
      await fs.upload(`${url}kept`, '');
      await blob('theirs').stageBlock(Buffer.alloc(36, 1).toString('base64'), 'theirs', 6);
      gate.bend = ({ query }) => (query.comp === 'blocklist' ? refusal(403, 'AuthorizationFailure') : undefined);
      for (const name of ['kept', 'ours', 'raced'])
        await failure(fs.upload(url + name, LARGE.subarray(0, PART + 1), { partSize: PART }));
      gate.bend = async ({ method, path }) =>
        void (method === 'PUT' && path.endsWith('raced') && (await blob('raced').upload('new', 3)));
      expect(await fs.clean(url)).toEqual({ deleted: 0, bytes: 0 });
      expect(await fs.clean(url, { olderThan: 0 })).toEqual({ deleted: 2, bytes: 2 * (PART + 1) });
      const left = [];
      for await (const { name } of container.listBlobsFlat({ includeUncommitedBlobs: true })) left.push(name);
      expect(left).toEqual(['kept', 'raced', 'theirs']);
      expect(String(await fs.download(`${url}raced`))).toBe('new');
    });
  });

  describe('copying on the server', () => {
    it('copies in parts, and moves no bytes through us', async () => {
      const { fs, url, blob, gate } = await open();
      const data = Buffer.concat([Buffer.alloc(64 * MIB), Buffer.from('end')]);
      await blob('a').uploadData(data, { metadata: { Owner: 'me' }, tags: { keep: 'yes' } });
      await fs.copy(`${url}a`, `${url}b`);
      expect(
        gate
          .sent('block')
          .map(({ headers }) => headers['x-ms-source-range'])
          .sort(),
      ).toEqual(['bytes=0-67108863', 'bytes=67108864-67108866']);
      expect(await fs.stat(`${url}b`)).toMatchObject({
        size: data.length,
        metadata: { Owner: 'me' },
        tags: { keep: 'yes' },
      });
      expect(gate.requests.filter(({ method, query }) => method === 'GET' && !query.comp)).toEqual([]);
      expect(String(await fs.download(`${url}b`, { start: -3 }))).toBe('end');
    });

    it('streams what Azure may not read itself', async () => {
      const { fs, url, gate } = await open();
      await fs.upload(`${url}a`, 'content');
      gate.bend = ({ headers }) => (headers['x-ms-copy-source'] ? refusal(403, 'CannotVerifyCopySource') : undefined);
      await fs.copy(`${url}a`, `${url}b`);
      expect(String(await fs.download(`${url}b`))).toBe('content');
    });

    it('streams a source whose URL is too long for Azure', async () => {
      const { fs, url } = await open();
      const source = url + '語'.repeat(300);
      await fs.upload(source, 'content');
      await fs.move(source, `${url}b`);
      expect([await paths(fs, url), String(await fs.download(`${url}b`))]).toEqual([['b'], 'content']);
    });

    it('never gives a copy the bytes of another version than it described', async () => {
      const { fs, url, blob, gate } = await open();
      await fs.upload(`${url}a`, 'old');
      gate.bend = async ({ query }) => {
        if (query.comp === 'block' && gate.sent('block').length === 1) await blob('a').upload('newer', 5);
      };
      await fs.copy(`${url}a`, `${url}b`);
      expect(String(await fs.download(`${url}b`))).toBe('newer');
    });
  });

  describe("a machine whose clock is not Azure's", () => {
    const HOUR = 3_600_000;
    const misdated = (now) => {
      const { headers, ...reply } = refusal(403, 'AuthenticationFailed');
      return { ...reply, headers: { ...headers, date: new Date(now).toUTCString() } };
    };

    it.each([2 * HOUR, -HOUR / 2])('learns a difference of %i ms from the first refusal', async (ahead) => {
      const { fs, url, gate } = await open();
      let refused = 0;
      gate.bend = ({ headers }) => {
        if (Math.abs(Date.parse(headers['x-ms-date']) - Date.now() - ahead) < HOUR / 4) return;
        refused++;
        return misdated(Date.now() + ahead);
      };
      await fs.upload(`${url}d/a`, 'plain');
      await fs.upload(`${url}d/b`, LARGE, { metadata: { Signed_by: 'the SDK' } });
      await fs.move(`${url}d`, `${url}e`);
      expect((await fs.download(`${url}e/b`)).length).toBe(LARGE.length);
      expect(refused).toBe(1);
      const expiry = new URL(await fs.sign(`${url}e/a`, { expiresIn: 600 })).searchParams.get('se');
      expect(Math.abs(Date.parse(expiry) - Date.now() - ahead - 600_000)).toBeLessThan(60_000);
    });

    it.each([
      [0, 1],
      [HOUR, 2],
    ])('gives up on a wrong key, where each reply is %i ms later', async (step, requests) => {
      const { fs, url, gate } = await open();
      gate.bend = () => misdated(Date.now() + step * gate.requests.length);
      expect((await failure(fs.upload(`${url}a`, 'x'))).code).toBe('UNAUTHENTICATED');
      expect(gate.requests).toHaveLength(requests);
    });
  });

  describe('deleting', () => {
    it('deletes in batches of 256', async () => {
      const { fs, url, gate, blob } = await open();
      await Promise.all(Array.from({ length: 260 }, (_, index) => blob(`d/é ${index}%`).upload('', 0)));
      await fs.delete(`${url}d`, { recursive: true });
      expect([gate.sent('batch').length, gate.requests.filter(({ method }) => method === 'DELETE')]).toEqual([2, []]);
      expect(await paths(fs, url)).toEqual([]);
    });

    it('deletes singly where batches are refused', async () => {
      const { fs, url, gate } = await open();
      for (const name of 'ab') await fs.upload(`${url}d/${name}`, name);
      gate.bend = ({ query }) => (query.comp === 'batch' ? refusal(403, 'AuthorizationFailure') : undefined);
      await fs.delete(`${url}d`, { recursive: true });
      expect(await paths(fs, url)).toEqual([]);
    });

    it('keeps the source of a move that has changed since its copy, and one with a lease', async () => {
      const { fs, url, gate, blob } = await open();
      for (const name of 'abc') await fs.upload(`${url}d/${name}`, name);
      await blob('d/c').getBlobLeaseClient().acquireLease(-1);
      gate.bend = async ({ query }) => void (query.comp === 'batch' && (await blob('d/b').upload('newer', 5)));
      const { failures } = await failure(fs.move(`${url}d`, tempDir(), { continueOnError: true }));
      expect(failures.map(({ code }) => code).sort()).toEqual(['PERMISSION_DENIED', 'SOURCE_CHANGED']);
      expect(await paths(fs, `${url}d`)).toEqual(['b', 'c']);
    });
  });

  describe('names and attributes', () => {
    it.each(['b\\s', 'p/../q', './q', 'q.', 'dir./q', 'tab\t', 'n'.repeat(1025)])(
      'refuses the name %#, and sends nothing',
      async (name) => {
        const { fs, url, gate } = await open();
        for (const call of [fs.upload(url + name, 'x'), fs.download(url + name), fs.sign(url + name)].map(failure))
          expect((await call).code).toBe('INVALID_ARGUMENT');
        expect(gate.requests).toEqual([]);
      },
    );

    it('keeps metadata of any name and value, in stat and in listings', async () => {
      const { fs, url } = await open();
      const metadata = {
        'build-id': ' é ',
        Name: '<&>',
        Blob: 'b',
        mtime: '1.5',
        hdi_isfolder: 'true',
        '1st': 'x',
        __0x2d__: 'y',
        a_b: 'z',
      };
      const modified = new Date('2020-01-02T03:04:05.678Z');
      await fs.upload(`${url}a`, '', { metadata, modified });
      for (const found of [await fs.stat(`${url}a`), ...(await fs.list(url))]) {
        expect([found.type, found.metadata, found.modified]).toEqual(['file', metadata, modified]);
      }
    });

    it.each([
      [
        'attachment; filename="語 \\"é\\";.txt"; size=1',
        "attachment; filename*=UTF-8''%E8%AA%9E%20%22%C3%A9%22%3B.txt; size=1",
      ],
      [`attachment; filename="é"; filename*=UTF-8''%C3%A9`, "attachment; filename*=UTF-8''%C3%A9"],
      ['é; filename="a"', '%C3%A9; filename="a"'],
    ])('copies an object whose headers are not ASCII: %s', async (contentDisposition, stored) => {
      const [{ fs, url }, gs] = [await open(), await setUpGs()];
      gs.put('d/a', Buffer.from('x'), { contentDisposition, contentType: 'text/plain; name=語' });
      const sync = () => fs.sync('gs://bucket/d', url, { gs: { endpoint: gs.server.endpoint, anonymous: true } });
      expect([(await sync()).files, (await sync()).files]).toEqual([1, 0]);
      expect(await fs.stat(`${url}a`)).toMatchObject({
        contentDisposition: stored,
        contentType: "text/plain; name*=UTF-8''%E8%AA%9E",
      });
    });

    it('refuses tags that Azure cannot keep', async () => {
      const { fs, url, gate } = await open();
      expect((await failure(fs.upload(`${url}a`, 'x', { tags: { to: 'me@host' } }))).code).toBe('INVALID_ARGUMENT');
      expect(gate.requests).toEqual([]);
    });

    it('syncs from the listing alone, and starts a page at "after"', async () => {
      const { fs, url, gate } = await open();
      const dir = tempDir();
      for (const name of 'abc') writeFileSync(join(dir, name), name);
      await fs.sync(dir, `${url}d`);
      gate.requests.length = 0;
      expect(await fs.sync(dir, `${url}d`)).toMatchObject({ files: 0 });
      expect(gate.requests.filter(({ path }) => path.includes('/d/'))).toEqual([]);
      expect((await fs.list(`${url}d`, { recursive: true, after: 'a' })).map(({ path }) => path)).toEqual(['b', 'c']);
      expect(gate.sent('list').at(-1).query.startFrom).toBe('d/a');

      gate.bend = ({ query }) => (query.startFrom ? refusal(400, 'InvalidHeaderValue') : undefined);
      expect(await fs.list(`${url}d`, { after: 'b' })).toMatchObject([{ path: 'c' }]);
    });

    it("pages and mirrors names that Azure lists in the order of UTF-16, and not in a disk's", async () => {
      const [{ fs, url }, dir] = [await open(), tempDir()];
      const names = ['a', '😀', 'ｚ'];
      for (const name of names) await fs.upload(url + name, name);
      for (const [index, after] of names.slice(0, -1).entries())
        expect(await fs.list(url, { recursive: true, after, limit: 1 })).toMatchObject([{ path: names[index + 1] }]);
      await fs.sync(url, dir);
      expect(await fs.sync(url, dir, { delete: true })).toMatchObject({ files: 0, deleted: 0 });
      expect(await fs.sync(dir, url, { delete: true })).toMatchObject({ files: 0, deleted: 0 });
      expect([await paths(fs, url), await paths(fs, dir)]).toEqual([names, names]);
    });

    it("takes AzCopy's folders for directories", async () => {
      const { fs, url, blob } = await open();
      for (const name of ['d', 'd/e', 'empty']) await blob(name).upload('', 0, { metadata: { hdi_isfolder: 'true' } });
      for (const name of ['d-1/x', 'd/x']) await blob(name).upload('x', 1);
      expect(await fs.list(`${url}d`, { recursive: true, limit: 1 })).toMatchObject([{ path: 'e', type: 'directory' }]);
      const page = await fs.list(url, { recursive: true, after: 'd/x', limit: 1 });
      expect(page).toMatchObject([{ path: 'empty', type: 'directory' }]);
      const dir = tempDir();
      await fs.move(url, dir);
      expect(await paths(fs, dir)).toEqual(['d', 'd/e', 'd/x', 'd-1', 'd-1/x', 'empty'].sort());
      expect(await paths(fs, url)).toEqual([]);
    });

    it.skipIf(!installed('rclone'))('keeps times as rclone does', async () => {
      const { fs, url, container } = await open();
      const [dir, time] = [tempDir(), new Date('2020-01-02T03:04:05Z')];
      const sas = await container.generateSasUrl({ permissions: 'racwl', expiresOn: new Date(Date.now() + 3_600_000) });
      const env = { PATH: process.env.PATH, HOME: dir, RCLONE_AZUREBLOB_SAS_URL: sas };
      const rclone = (...args) => promisify(execFile)('rclone', ['copyto', ...args], { env });
      const remote = (name) => `:azureblob:${container.containerName}/${name}`;
      await fs.upload(`${url}ours`, 'x', { modified: time });
      await rclone(remote('ours'), join(dir, 'a'));
      expect(statSync(join(dir, 'a')).mtime).toEqual(time);
      utimesSync(join(dir, 'a'), 1e9, 1e9);
      await rclone(join(dir, 'a'), remote('theirs'));
      const { modified, metadata } = await fs.stat(`${url}theirs`);
      expect([modified, metadata]).toEqual([new Date(1e12), undefined]);
    });
  });

  it('lists, makes and deletes containers', async () => {
    const { fs } = await open();
    await fs.createBucket('az://made');
    expect((await failure(fs.createBucket('az://made'))).code).toBe('ALREADY_EXISTS');
    await fs.upload('az://made/a', 'x');
    expect((await fs.listBuckets('az://')).map(({ name }) => name)).toContain('made');
    expect((await failure(fs.deleteBucket('az://made'))).code).toBe('PRECONDITION_FAILED');
    await fs.delete('az://made/a');
    await fs.deleteBucket('az://made');
    expect((await failure(fs.list('az://made'))).message).toContain('the container does not exist');
  });
});
