import { describe, expect, it } from 'vitest';
import { READS } from '../http/support.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { edited, failure, faultyBucket, loseReply, MIB, paths } from './support.js';

const TWO_PARTS = noise(5 * MIB + 1);
const PARTS = { partSize: 5 * MIB };
const COPY_IN_PARTS = { ...PARTS, s3: { maxCopySize: 5 * MIB } };
const on = (operation, reply) => (call) => (call.operation === operation ? reply(call) : undefined);
const onFirst = (operation, reply) => on(operation, (call) => (call.nth === 1 ? reply(call) : undefined));
const fill = (fs, url, keys) => Promise.all(keys.map((key) => fs.upload(url + key, key)));

describe.skipIf(!hasServer('s3-ceph'))('behind a faulty proxy', () => {
  const ceph = useServer('s3-ceph');

  describe.each(Object.entries(READS))('%s', (_name, read) => {
    const DATA = noise(300_000);

    it.each([
      ['is reset', (response) => response.socket?.resetAndDestroy()],
      ['falls silent', () => {}],
    ])('resumes a body that %s halfway', async (_how, then) => {
      const half = async (call) => {
        const { status, headers, body } = await call.forward();
        call.response.writeHead(status, { ...headers, 'x-amz-checksum-crc32': 'AAAAAA==' });
        return call.response.write(body.subarray(0, body.length / 2), () => then(call.response));
      };
      const { fs, direct, url } = await faultyBucket(ceph, onFirst('get', half));
      await direct.upload(`${url}a`, DATA);
      expect(sha256(await read(fs, `${url}a`, { timeout: 500 }))).toBe(sha256(DATA));
    });

    it('never joins two versions', async () => {
      const other = noise(DATA.length, 2);
      const replace = async ({ nth }) => void (nth === 2 && (await direct.upload(`${url}a`, other)));
      const { fs, direct, url } = await faultyBucket(ceph, on('get', replace));
      await direct.upload(`${url}a`, DATA);
      const outcome = await read(fs, `${url}a`, { chunkSize: 150_000 }).then(sha256, ({ code }) => code);
      expect([sha256(other), 'SOURCE_CHANGED']).toContain(outcome);
    });
  });

  describe('an upload', () => {
    it.each(['put', 'putPart'])('is sent again when a %s is damaged on the way', async (operation) => {
      const { fs, url } = await faultyBucket(
        ceph,
        onFirst(operation, ({ body }) => void body.fill(~body[0], 0, 1)),
      );
      const data = operation === 'put' ? Buffer.from('small') : TWO_PARTS;
      const codes = [];
      await fs.upload(`${url}a`, data, { ...PARTS, onRetry: ({ error }) => codes.push(error.code) });
      expect([codes, sha256(await fs.download(`${url}a`))]).toEqual([['CHECKSUM_MISMATCH'], sha256(data)]);
    });

    it('is retried by the service alone, after the wait that the store asks for', async () => {
      const busy = () => failure(503, 'SlowDown', { 'retry-after': '0.05' });
      const { fs, url, sent } = await faultyBucket(ceph, on('put', busy));
      const delays = [];
      const upload = fs.upload(`${url}a`, 'x', { retries: 2, onRetry: ({ delay }) => delays.push(delay) });
      await expect(upload).rejects.toMatchObject({ code: 'UNAVAILABLE', throttled: true });
      expect([sent('put').length, delays]).toEqual([3, [50, 50]]);
    });

    it.each([
      ['a part is denied', on('putPart', () => failure(403, 'AccessDenied')), 'PERMISSION_DENIED'],
      ['completion fails', on('complete', () => failure(500, 'InternalError')), 'UNAVAILABLE'],
      ['completion meets a rival', on('complete', () => failure(409, 'ConditionalRequestConflict')), 'UNAVAILABLE'],
    ])('leaves the old object and no parts when %s', async (_when, intercept, code) => {
      const { fs, direct, url, unfinished } = await faultyBucket(ceph, intercept);
      await direct.upload(`${url}a`, 'old');
      await expect(fs.upload(`${url}a`, TWO_PARTS, { ...PARTS, retries: 1 })).rejects.toMatchObject({ code });
      expect([String(await direct.download(`${url}a`)), await unfinished()]).toEqual(['old', []]);
    });

    it.each(['start', 'putPart'])('leaves no parts when it is cancelled during %s', async (operation) => {
      const controller = new AbortController();
      const { fs, url, unfinished } = await faultyBucket(
        ceph,
        on(operation, () => controller.abort()),
      );
      const upload = fs.upload(`${url}a`, TWO_PARTS, { ...PARTS, signal: controller.signal });
      await expect(upload).rejects.toMatchObject({ code: 'ABORTED' });
      expect([await unfinished(), await fs.exists(`${url}a`)]).toEqual([[], false]);
    });

    it.each([
      ['repeats its result', {}, () => undefined],
      ['has forgotten the upload', {}, () => failure(404, 'NoSuchUpload')],
      ['now fails ifAbsent', { ifAbsent: true }, () => undefined],
    ])("succeeds when completion's reply is lost and the store %s", async (_how, options, second) => {
      const intercept = on('complete', (call) => (call.nth === 1 ? loseReply(call) : second()));
      const { fs, url, sent } = await faultyBucket(ceph, intercept);
      const { version } = await fs.upload(`${url}a`, TWO_PARTS, { ...PARTS, ...options });
      expect([version, sent('start').length]).toEqual([(await fs.stat(`${url}a`)).version, 1]);
    });

    it('fails when the upload is gone and the object is another', async () => {
      const gone = ({ nth, response }) => (nth === 1 ? response.destroy() : failure(404, 'NoSuchUpload'));
      const { fs, direct, url } = await faultyBucket(ceph, on('complete', gone));
      await direct.upload(`${url}a`, 'old');
      await expect(fs.upload(`${url}a`, TWO_PARTS, { ...PARTS, retries: 1 })).rejects.toThrow('dropped');
    });

    it('with ifAbsent succeeds though its reply is lost', async () => {
      const { fs, url } = await faultyBucket(ceph, onFirst('put', loseReply));
      expect((await fs.upload(`${url}a`, 'mine', { ifAbsent: true })).size).toBe(4);
    });

    it.each([
      ['put', 'ifAbsent', 'ALREADY_EXISTS'],
      ['put', 'ifVersion', 'PRECONDITION_FAILED'],
      ['putPart', 'ifAbsent', 'ALREADY_EXISTS'],
      ['putPart', 'ifVersion', 'PRECONDITION_FAILED'],
    ])('loses to a rival who writes during a %s under %s', async (operation, condition, code) => {
      const rival = async () => void (await direct.upload(`${url}a`, 'rival'));
      const { fs, direct, url, unfinished } = await faultyBucket(ceph, onFirst(operation, rival));
      const value = condition === 'ifAbsent' || (await direct.upload(`${url}a`, 'old')).version;
      const upload = fs.upload(`${url}a`, operation === 'put' ? 'x' : TWO_PARTS, { ...PARTS, [condition]: value });
      await expect(upload).rejects.toMatchObject({ code });
      expect([String(await direct.download(`${url}a`)), await unfinished()]).toEqual(['rival', []]);
    });
  });

  describe('a move within the store', () => {
    const replies = [
      ['an error', `  \n${failure(200, 'InternalError').body}`],
      ['an error and a line end', `${failure(200, 'InternalError').body}\n`],
      ['spaces', '   '],
      ['nothing', ''],
    ];

    it.each(['copy', 'copyPart', 'complete'])('keeps its source when the 200 of %s holds no result', async (step) => {
      let body = '';
      const { fs, direct, url, unfinished } = await faultyBucket(
        ceph,
        on(step, () => ({ body })),
      );
      await direct.upload(`${url}a`, TWO_PARTS);
      for (const [name, text] of replies) {
        body = text;
        const move = fs.move(`${url}a`, `${url}b`, { ...(step !== 'copy' && COPY_IN_PARTS), retries: 0 });
        await expect(move, name).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      }
      expect([await paths(direct, url), await unfinished()]).toEqual([['a'], []]);
    });

    it('commits no mix of versions where the store ignores the pin', async () => {
      const replace = async () => void (await direct.upload(`${url}a`, noise(TWO_PARTS.length, 2)));
      const { fs, direct, url } = await faultyBucket(ceph, onFirst('copyPart', replace));
      await direct.upload(`${url}a`, TWO_PARTS);
      const move = fs.move(`${url}a`, `${url}b`, { ...COPY_IN_PARTS, retries: 0 });
      await expect(move).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
      expect(await paths(direct, url)).toEqual(['a']);
    });

    it('streams where the store cannot copy', async () => {
      const { fs, url } = await faultyBucket(
        ceph,
        on('copy', () => failure(501, 'NotImplemented')),
      );
      await fs.upload(`${url}a`, 'x');
      await fs.move(`${url}a`, `${url}b`);
      expect([await paths(fs, url), String(await fs.download(`${url}b`))]).toEqual([['b'], 'x']);
    });
  });

  describe('a delete', () => {
    const KEYS = ['a', 'b', 'c'];

    it('names the one key of 1,001 that is denied', async () => {
      const keys = Array.from({ length: 1001 }, (_, index) => `k${String(index).padStart(4, '0')}`);
      const contents = keys.map((key) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`).join('');
      const result = (key) =>
        key.includes('k0500') ? `<Error>${key}<Code>AccessDenied</Code></Error>` : `<Deleted>${key}</Deleted>`;
      const named = ({ body }) => String(body).match(/<Key>.*?<\/Key>/g);
      const { fs, url, sent } = await faultyBucket(ceph, (call) => {
        if (call.operation === 'deleteBatch')
          return { body: `<DeleteResult>${named(call).map(result).join('')}</DeleteResult>` };
        if (call.operation === 'list')
          return { body: `<ListBucketResult><Name>b</Name>${contents}</ListBucketResult>` };
      });
      await expect(fs.delete(url, { recursive: true, continueOnError: true })).rejects.toMatchObject({
        code: 'INCOMPLETE',
        failures: [{ code: 'PERMISSION_DENIED', url: `${url}k0500` }],
      });
      expect(Math.max(...sent('deleteBatch').map((call) => named(call).length))).toBeLessThanOrEqual(1000);
    });

    it('is one batch with an MD5 and no newer checksum', async () => {
      const { fs, url, sent } = await faultyBucket(ceph);
      await fill(fs, url, KEYS);
      await fs.delete(url, { recursive: true });
      const [{ headers }, ...more] = sent('deleteBatch');
      expect([more, sent('delete'), await paths(fs, url)]).toEqual([[], [], []]);
      expect(Object.keys(headers).filter((name) => /md5|checksum/.test(name))).toEqual(['content-md5']);
    });

    it.each([
      ['is not implemented', failure(501, 'NotImplemented')],
      ['is refused', failure(400, 'MissingContentMD5')],
      ['names no key', { body: '<DeleteResult/>' }],
    ])('goes key by key when a batch %s', async (_how, reply) => {
      const { fs, url } = await faultyBucket(
        ceph,
        on('deleteBatch', () => reply),
      );
      await fill(fs, url, KEYS);
      await fs.delete(url, { recursive: true });
      expect(await paths(fs, url)).toEqual([]);
    });
  });

  describe('a listing', () => {
    /** A store whose pages are `page(query)`: `{ keys, prefixes, more, token, encoded }`. */
    const paged = (page) =>
      faultyBucket(
        ceph,
        on('list', ({ query }) => {
          const { keys = [], prefixes = [], more = false, token, encoded } = page(Object.fromEntries(query));
          const parts = [
            `<IsTruncated>${more}</IsTruncated>`,
            token ? `<NextContinuationToken>${token}</NextContinuationToken>` : '',
            encoded ? '<EncodingType>url</EncodingType>' : '',
            ...keys.map((key) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`),
            ...prefixes.map((prefix) => `<CommonPrefixes><Prefix>${prefix}</Prefix></CommonPrefixes>`),
          ];
          return { body: `<ListBucketResult>${parts.join('')}</ListBucketResult>` };
        }),
      );

    it.each([
      [true, 'a b+c'],
      [false, 'a+b%2Bc'],
    ])('is decoded if the store says that it is encoded: %s', async (encoded, expected) => {
      const { fs, url } = await paged(() => ({ keys: ['a+b%2Bc'], encoded }));
      expect(await paths(fs, url)).toEqual([expected]);
    });

    it.each([
      ['an entity', (text) => text.replace('<Key>b', '<Key>&#98;')],
      ['character data', (text) => text.replace('<Key>b</Key>', '<Key><![CDATA[b]]></Key>')],
      ['a comment', (text) => text.replace('<Contents>', '<!-- <Contents><Key>c</Key></Contents> --><Contents>')],
      ['an attribute', (text) => text.replace('<Contents>', '<Contents xmlns="">')],
      ['indentation', (text) => text.replaceAll('><', '>\n  <')],
      ['a weak ETag', (text) => text.replaceAll('<ETag>', '<ETag>W/')],
      ['bare quotes', (text) => text.replaceAll('&quot;', '"')],
    ])('reads the same with %s', async (_how, edit) => {
      const { fs, direct, url } = await faultyBucket(
        ceph,
        on('list', (call) => edited(call, edit)),
      );
      await fill(direct, url, ['a é&<', 'b', 'd/e']);
      const listed = await fs.list(url, { recursive: true });
      expect(listed).toEqual(await direct.list(url, { recursive: true }));
      expect(listed.find(({ path }) => path === 'b').version).toBe((await direct.stat(`${url}b`)).version);
    });

    it('that is denied leaves a missing key missing', async () => {
      const { fs, url } = await faultyBucket(
        ceph,
        on('list', () => failure(403, 'AccessDenied')),
      );
      await expect(fs.copy(`${url}key`, 'mem://host/dest')).rejects.toMatchObject({ code: 'NOT_FOUND' });
      await expect(fs.copy(`${url}key/`, 'mem://host/dest')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    });

    it('goes on past an empty page', async () => {
      const pages = {
        undefined: { more: true, token: '1' },
        1: { keys: ['a'], more: true, token: '2' },
        2: { keys: ['b'] },
      };
      const { fs, url } = await paged((query) => pages[query['continuation-token']]);
      expect(await paths(fs, url)).toEqual(['a', 'b']);
    });

    it('goes on from its last name where there is no token', async () => {
      const { fs, url } = await paged(({ 'start-after': after = '' }) => {
        if (after < 'a') return { keys: ['a'], more: true };
        return after < 'd/x' ? { prefixes: ['d/'], more: true } : { keys: ['e'] };
      });
      expect((await fs.list(url)).map(({ path }) => path)).toEqual(['a', 'd', 'e']);
    });

    it.each([
      ['repeats its token', () => ({ more: true, token: 'same' })],
      ['repeats its page', () => ({ keys: ['a'], more: true })],
      ['has more and names nothing', () => ({ more: true })],
    ])('fails when the store %s', async (_how, page) => {
      const { fs, url } = await paged(page);
      await expect(fs.list(url, { recursive: true, retries: 1 })).rejects.toThrow('incomplete');
    });

    it.each([
      ['empty', () => ''],
      ['a web page', () => '<html><body>Sign in</body></html>'],
      ['cut short', (text) => text.slice(0, text.lastIndexOf('<Contents>'))],
    ])('that is %s is an error, and sync deletes nothing', async (_how, edit) => {
      const { fs, direct, url } = await faultyBucket(
        ceph,
        on('list', (call) => edited(call, edit)),
      );
      await fill(direct, url, ['a', 'b']);
      await fs.upload('mem://host/dest/b', 'kept');
      const sync = fs.sync(url, 'mem://host/dest/', { delete: true, retries: 0 });
      await expect(sync).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      expect(await fs.exists('mem://host/dest/b')).toBe(true);
    });
  });
});
