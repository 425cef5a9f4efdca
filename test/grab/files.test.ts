import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, vi } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService, StorageError } from '../../index.js';
import { azStore } from '../../managers/az/index.js';
import { gsStore } from '../../managers/gs/index.js';
import { s3Store } from '../../managers/s3/index.js';
import { sshStore } from '../../managers/scp/index.js';
import { grab } from '../../src/grab/index.js';
import { layered } from '../../src/grab/options.js';
import { sendFile, serve as serveRanges } from '../http/support.js';
import { afs } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, installed, useServer } from '../support/servers.js';
import {
  basic,
  certificate,
  failure,
  guarded,
  readTree,
  serve,
  serveFiles,
  sh,
  tarOf,
  useSandbox,
  writeTree,
} from './support.js';

const FILES = { 'a.txt': 'a', 'lib/b.txt': 'b', 'lib/deep/c.md': 'c' };
const OLD = { 'a.txt': 'old', 'lib/mine': 'mine' };
const WRONG = '0'.repeat(64);
const box = useSandbox();

describe('downloads', () => {
  it('places a file as copy does, and sends the other query bytes unchanged', async () => {
    const { url, requests } = await serveFiles({ 'f.txt': 'hello' });
    await box.get(`${url}/f.txt?sig=a%2fb+c&checksum=${sha256('hello')}&ref=x`);
    await box.get(`${url}/f.txt`, {}, `${box.parent}/dir/`);
    expect(readTree(box.parent)).toEqual({ dest: 'hello', 'dir/f.txt': 'hello' });
    expect(requests[0].url).toBe('/f.txt?sig=a%2fb+c&ref=x');
  });

  it.each(
    [
      ['tar', []],
      ['tgz', ['gzip']],
      ['tar.bz2', ['bzip2']],
      ['txz', ['xz']],
      ['tar.zst', ['zstd']],
      ['tar.lz4', ['lz4']],
      ['zip', ['zip']],
    ].filter(([, [tool]]) => !tool || installed(tool)),
  )('unpacks a .%s, whole or a part', async (extension, [tool]) => {
    const command = tool === 'zip' ? 'zip -qr - .' : `tar -c . | ${tool ?? 'cat'}`;
    const { url } = await serveFiles({ [`x.${extension}`]: sh(writeTree(tempDir(), FILES), 'sh', '-c', command) });
    expect(await box.get(`${url}/x.${extension}?q=1`)).toEqual({ files: 3, bytes: 3, skipped: 0, deleted: 0 });
    expect(readTree(box.dest)).toEqual(FILES);
    const part = tempDir();
    await box.get(`${url}/x.${extension}//lib/deep?q=1`, {}, part);
    await box.get(`${url}/x.${extension}//lib/b.txt`, {}, part);
    expect(readTree(part)).toEqual({ 'c.md': 'c', 'b.txt': 'b' });
  });

  it('decompresses one file, or keeps it', async () => {
    const packed = gzipSync('text');
    const { url } = await serveFiles({ 'f.txt.gz': packed });
    await box.get(`${url}/f.txt.gz`, { checksum: sha256(packed) }, `${box.dest}/`);
    await box.get(`${url}/f.txt.gz`, { extract: false }, `${box.dest}/`);
    expect(readFileSync(join(box.dest, 'f.txt'), 'utf8')).toBe('text');
    expect(readFileSync(join(box.dest, 'f.txt.gz'))).toEqual(packed);
  });

  it.each(['md5', 'sha1', 'sha256', 'sha512'])('checks %s on one download, and counts it once', async (algorithm) => {
    const tar = tarOf(FILES);
    const { url, requests } = await serveFiles({ 'x.tgz': tar });
    const checksum = `${algorithm}:${createHash(algorithm).update(tar).digest('hex')}`;
    const events = [];
    await box.get(`${url}/x.tgz?checksum=${WRONG}`, { checksum, onProgress: (event) => events.push(event) });
    expect(readTree(box.dest)).toEqual(FILES);
    expect(requests).toHaveLength(1);
    expect(events.at(-1)).toMatchObject({ bytes: tar.length, files: 1, file: { url: `${url}/x.tgz` } });
  });

  it('unpacks nothing, on any store, that fails its checksum', async () => {
    const { url } = await serveFiles({ 'x.tgz': tarOf(FILES), f: 'f' });
    for (const to of [`${box.dest}/new/`, 'mem://host/out/']) {
      for (const name of ['x.tgz', 'f']) {
        const error = await failure(box.get(`${url}/${name}?checksum=${WRONG}`, {}, to));
        expect(error).toMatchObject({ code: 'CHECKSUM_MISMATCH', operation: 'grab', url: `${url}/${name}` });
      }
    }
    expect(readdirSync(box.parent)).toEqual([]);
    expect(await box.fs.exists('mem://host/out')).toBe(false);
  });

  it('takes a checksum from a file, and keeps its headers from another origin', async () => {
    const sums = await serveFiles({ SUMS: `# sums\r\n${WRONG} *bad\r\nSHA256 (my file) = ${sha256('x')}` });
    const { url } = await serveFiles({ 'my%20file': 'x', bad: 'x', other: 'x' });
    const options = { checksum: `file:${sums.url}/SUMS`, http: { headers: { 'x-key': 'secret' } } };
    await box.get(`${url}/my%20file`, options);
    expect(await failure(box.get(`${url}/bad`, options))).toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    expect((await failure(box.get(`${url}/other`, options))).message).toMatch(/no entry for "other"/);
    expect(JSON.stringify(sums.requests)).not.toContain('secret');
  });

  it('names a subdirectory that is missing, or is a link, and the archive by its URL', async () => {
    const tar = tarOf({ ...FILES, out: { link: '..' } });
    const { url } = await serveFiles({ 'x.tgz': tar, 'bad.tgz': 'no tar', f: 'f' });
    const missing = await failure(box.get(`${url}/x.tgz//li`));
    expect(missing).toMatchObject({ code: 'NOT_FOUND', message: `${url}/x.tgz: there is no "li" in it` });
    expect((await failure(box.get(`${url}/x.tgz//out`))).message).toMatch(/"out" is a link/);
    expect((await failure(box.get(`${url}/none.zip//lib`))).message).toMatch(/404/);
    expect(await failure(box.get(`${url}/f//lib`))).toMatchObject({ code: 'INVALID_ARGUMENT' });
    const corrupt = await failure(box.get(`${url}/bad.tgz`, { checksum: sha256('no tar') }));
    expect(corrupt).toMatchObject({ code: 'CORRUPT', url: expect.stringContaining(`${url}/bad.tgz`) });
  });

  it('picks credentials by host and longest path, and takes no scheme for HTTPS', async () => {
    const tls = certificate();
    const { host, requests } = await serve((_request, response) => response.end('x'), tls);
    const credentials = [
      { host: '127.0.0.1', username: 'any', password: 'p' },
      { host: '127.0.0.1', path: '/org/team/', username: 'team', password: 'p' },
      { host, path: 'org', username: 'org', password: 'p' },
      { host: '127.0.0.1:1', path: '/org/team/f', username: 'port', password: 'p' },
      { host: 'localhost', path: '/org/team/f', username: 'host', password: 'p' },
    ];
    for (const source of [`${host}/org2/f`, `${host}/org/f`, `${host}/org/team/f`, `url:p@${host}/org/f`]) {
      await box.get(source, { credentials, http: { ca: tls.cert } });
    }
    expect(requests.map((each) => each.authorization)).toEqual(['any', 'org', 'team', 'url'].map((n) => basic(n, 'p')));
  });

  it('sends credentials over plain HTTP only when they say so, and to no other origin', async () => {
    const other = await serveFiles({ f: 'x' });
    const proxy = await serve((_request, response) => response.end('x'));
    const first = await serve(
      guarded(basic('u', 'p'), (_, out) => out.writeHead(302, { location: `${other.url}/f` }).end()),
    );
    const login = { username: 'u', password: 'p' };
    await box.get(`${first.url}/f`, { credentials: [{ host: first.host, ...login }] });
    for (const host of ['Files.test', 'http://Files.test']) {
      await box.get('http://files.test/f', { credentials: [{ host, ...login }], http: { proxy: proxy.url } });
    }
    const sent = [...other.requests, ...proxy.requests].map((each) => each.authorization);
    expect(sent).toEqual([undefined, undefined, basic('u', 'p')]);
  });

  it('shows no secret in an error', async () => {
    const { host } = await serveFiles({});
    const error = await failure(box.get(`http://me:secret@${host}/x.tgz//a?sig=secret&checksum=${WRONG}`));
    expect(error.code).toBe('NOT_FOUND');
    expect(inspect(error, { depth: 9 })).not.toContain('secret');
  });
});

describe('a local destination', () => {
  const archive = (files, cut = 0) => {
    const [tar, path] = [tarOf(files), join(tempDir(), 'x.tgz')];
    writeFileSync(path, tar.subarray(0, tar.length - cut));
    return path;
  };

  it('is merged into, and reports each file by its real names', async () => {
    writeTree(box.dest, OLD);
    const [source, events] = [archive(FILES), []];
    await box.get(source, { onObject: (event) => events.push(event) });
    expect(readTree(box.dest)).toEqual({ ...OLD, ...FILES });
    expect(events.find(({ object }) => object.path === 'a.txt')).toMatchObject({
      action: 'copy',
      object: { url: `file://${source}/tar://localhost/a.txt` },
      dest: { url: `file://${box.dest}/a.txt` },
    });
  });

  it('takes match, rename and overwrite', async () => {
    writeTree(box.dest, OLD);
    const rename = (path) => path.replace('lib/', 'new/');
    const result = await box.get(archive(FILES), { match: '**/*.txt', rename, overwrite: 'never' });
    expect(result).toMatchObject({ files: 1, skipped: 1 });
    expect(readTree(box.dest)).toEqual({ ...OLD, 'new/b.txt': 'b' });
    expect(await box.get(archive(FILES), { match: 'nothing' })).toMatchObject({ files: 0 });
  });

  it('takes a list of patterns as match', async () => {
    await box.get(archive({ 'a.js': 'a', 'a.min.js': 'm', 'b.txt': 'b' }), { match: ['*.js', '!*.min.js'] });
    expect(readTree(box.dest)).toEqual({ 'a.js': 'a' });
  });

  it.each([
    ['a cut archive', 'CORRUPT', () => archive({ ...FILES, big: noise(300_000) }, 1000)],
    ['a link that leads out', 'INVALID_ARGUMENT', () => archive({ ...FILES, out: { link: '../x' } })],
    ['a file for a directory', 'ALREADY_EXISTS', () => archive({ 'a.txt': 'a', lib: 'file' })],
    ['a directory for a file', 'ALREADY_EXISTS', () => archive({ new: 'new', 'lib/mine/x': 'x' })],
  ])('is as it was after %s', async (_name, code, source) => {
    writeTree(box.dest, OLD);
    expect(await failure(box.get(source()))).toMatchObject({ code });
    expect(readTree(box.dest)).toEqual(OLD);
  });

  it('gets its own files back after an abort among the renames', async () => {
    writeTree(box.dest, OLD);
    const { ino } = statSync(join(box.dest, 'a.txt'));
    const controller = new AbortController();
    const move = async (from, to, options) => {
      const result = await box.fs.move(from, to, options);
      if (to.endsWith('dest/lib/b.txt')) controller.abort();
      return result;
    };
    const grabbing = grab({ ...box.fs, move }, archive(FILES), box.dest, { signal: controller.signal });
    expect(await failure(grabbing)).toMatchObject({ code: 'ABORTED' });
    expect(readTree(box.dest)).toEqual(OLD);
    expect(statSync(join(box.dest, 'a.txt')).ino).toBe(ino);
  });

  it('keeps the old files, and says where, if they cannot be put back', async () => {
    const dest = writeTree(tempDir(), OLD);
    let moves = 0;
    const move = (from, to, options) =>
      to.endsWith(`${dest}/a.txt`) && moves++ > 0
        ? Promise.reject(new Error('disk fault'))
        : box.fs.move(from, to, options);
    const onObject = () => Promise.reject(new Error('stop'));
    const { message } = await failure(grab({ ...box.fs, move }, archive(FILES), dest, { onObject }));
    expect(message).toContain('.afs-kept-');
    expect(readTree(/are in file:\/\/(.*)/.exec(message)[1])).toEqual({ 'a.txt': 'old' });
  });

  it('keeps what another program wrote before a failure', async () => {
    writeTree(box.dest, OLD);
    const theirs = { 'a.txt': 'edited', 'lib/b.txt': 'edited', 'lib/deep/theirs': 'added' };
    const onObject = () => writeTree(box.dest, theirs) && Promise.reject(new Error('stop'));
    await failure(box.get(archive({ ...FILES, new: 'new' }), { onObject }));
    expect(readTree(box.dest)).toMatchObject(theirs);
    expect(existsSync(join(box.dest, 'new'))).toBe(false);
  });

  it.each(['zip', 'tar'])('gets a large %s from a link that serves one request', async (kind) => {
    const [path, data] = [join(tempDir(), `a.${kind}`), noise(2_500_000)];
    await box.fs.upload(`file:${path}/${kind}://localhost/big`, data);
    const { url } = await serveRanges((request, response, index) =>
      index > 0 ? response.writeHead(410).end() : sendFile(request, response, readFileSync(path)),
    );
    await box.get(url.replace(/bin$/, kind));
    expect(sha256(readFileSync(join(box.dest, 'big')))).toBe(sha256(data));
  });

  it('replaces a link to a directory, and puts it back', async () => {
    const old = { 'v1/f': '1', 'v2/f': '2', current: { link: 'v1' }, other: { link: 'v1' }, plain: 'plain' };
    const fresh = { current: { link: 'v2' }, other: 'a file', plain: { link: 'v2' } };
    writeTree(box.dest, old);
    await failure(box.get(archive(fresh), { onObject: () => Promise.reject(new Error('stop')) }));
    expect(readTree(box.dest)).toEqual(old);
    await box.get(archive(fresh));
    expect(readTree(box.dest)).toEqual({ ...old, ...fresh });
  });

  it('gets its files back where there are no hard links', async () => {
    const fs = createFaker();
    await fs.upload('/from/a', 'new');
    await fs.upload('/to/a', 'old', { mode: 0o640 });
    const onObject = async () => Promise.reject(new Error(`saw ${await fs.download('/to/a')}`));
    expect((await failure(grab(fs, '/from', '/to', { onObject }))).message).toMatch(/saw new$/);
    expect(await fs.list('/to')).toMatchObject([{ name: 'a', mode: 0o640 }]);
    expect(String(await fs.download('/to/a'))).toBe('old');
  });

  it('replaces a file that it may neither link nor read, and puts it back', async () => {
    const fs = createFaker();
    await fs.upload('/from/a', 'new');
    await fs.upload('/to/a', 'old');
    const denied = new StorageError('PERMISSION_DENIED', 'it is not ours');
    const copy = fs.copy.bind(fs);
    vi.spyOn(fs, 'copy').mockImplementation((from, ...rest) =>
      String(from).endsWith('/to/a') ? Promise.reject(denied) : copy(from, ...rest),
    );
    const onObject = async () => Promise.reject(new Error(`saw ${await fs.download('/to/a')}`));
    expect((await failure(grab(fs, '/from', '/to', { onObject }))).message).toMatch(/saw new$/);
    expect(String(await fs.download('/to/a'))).toBe('old');
    await grab(fs, '/from', '/to');
    expect(String(await fs.download('/to/a'))).toBe('new');
  });

  it("keeps or skips an archive's unsafe links when asked", async () => {
    const tree = { 'a.txt': 'a', python: { link: '/usr/bin/python3' } };
    expect(await box.get(archive(tree), { unsafeLinks: 'skip' })).toMatchObject({ files: 1, skipped: 1 });
    expect(readTree(box.dest)).toEqual({ 'a.txt': 'a' });
    for (const _ of ['new', 'again']) await box.get(archive(tree), { unsafeLinks: 'keep' });
    expect(readTree(box.dest)).toEqual(tree);
  });

  it('is not written through a link that it keeps, under a second name', async () => {
    const outside = writeTree(tempDir(), { mine: 'mine' });
    writeTree(box.dest, { alias: { link: '.' } });
    const source = archive({ 'alias/z': { link: outside }, 'z/mine': 'other' });
    expect(await failure(box.get(source, { unsafeLinks: 'keep' }))).toMatchObject({ code: 'ALREADY_EXISTS' });
    expect([readTree(outside), readTree(box.dest)]).toEqual([{ mine: 'mine' }, { alias: { link: '.' } }]);
  });

  it('is not written through a link of its own that leads out', async () => {
    const outside = writeTree(tempDir(), { 'b.txt': 'outside' });
    writeTree(box.dest, { lib: { link: outside } });
    expect(await failure(box.get(archive(FILES)))).toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(readTree(outside)).toEqual({ 'b.txt': 'outside' });
  });

  it('is not made by a download that is aborted, whatever the defaults of the service', async () => {
    const controller = new AbortController();
    const { url } = await serve((_request, response) => {
      response.writeHead(200, { 'content-length': 9e6, etag: '"1"' }).write(noise(5e6));
    });
    const options = { signal: controller.signal, onProgress: () => controller.abort() };
    const error = await failure(grab(createService({ resume: true }), `${url}/f`, `${box.dest}/a/f`, options));
    expect(error.code).toBe('ABORTED');
    expect(readdirSync(box.parent)).toEqual([]);
  });

  it('gets read-only directories with their mode, again and again', async () => {
    for (const content of ['first', 'second']) {
      const tar = tarOf({ 'lib/': '', 'lib/a': content }, '--mode=555');
      await box.get(join(writeTree(tempDir(), { 'x.tgz': tar }), 'x.tgz'));
    }
    expect(readTree(box.dest)).toEqual({ 'lib/a': 'second' });
    expect(statSync(join(box.dest, 'lib')).mode & 0o777).toBe(0o555);
    chmodSync(join(box.dest, 'lib'), 0o755);
  });

  it('takes a copy of a local directory, which stays, but never of itself', async () => {
    const source = writeTree(join(tempDir(), 'named.zip'), { ...FILES, 'empty/': '' });
    await box.get(source);
    expect(readTree(box.dest)).toEqual(readTree(source));
    await box.get(`file://${source}//lib/deep`, {}, join(box.parent, 'part'));
    expect(readTree(join(box.parent, 'part'))).toEqual({ 'c.md': 'c' });
    expect(await failure(box.get(box.dest))).toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(await failure(box.get(source, { checksum: WRONG }))).toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

describe('options', () => {
  it.each([
    { extrac: false },
    { git: { depth: -1 } },
    { checksum: 'abc' },
    { credentials: [{}] },
    { dest: { ifAbsent: true } },
  ])('refuses %j before any request', async (options) => {
    const { url, requests } = await serveFiles({ f: 'f' });
    expect(await failure(box.get(`${url}/f`, options))).toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(requests).toEqual([]);
  });

  it.each([s3Store, gsStore, azStore, sshStore])("lets one side's identity replace the call's on $key", (store) => {
    const { key, identity } = store;
    for (const lower of identity) {
      for (const upper of identity) {
        expect(layered({ [key]: { [lower]: 'a' } }, { [key]: { [upper]: 'b' } })).toEqual({ [key]: { [upper]: 'b' } });
      }
    }
  });

  it("takes a protocol of the caller's", async () => {
    const notes = {
      name: 'notes',
      parameters: ['text'],
      locate: ({ text, forced }) => (forced ? { url: `notes://${text}` } : undefined),
      fetch: async ({ source, scratch }) => ({
        url: writeTree(await scratch(), { 'in/note': source.parameters.text }),
        revision: source.url,
      }),
    };
    const result = await box.get('notes::today//in?text=hi', { protocols: [notes] }, 'mem://host/out');
    expect(result).toMatchObject({ files: 1, revision: 'notes://today' });
    await box.get('mem://host/out');
    expect(readTree(box.dest)).toEqual({ note: 'hi' });
  });
});

describe.skipIf(!hasServer('s3-ceph'))('buckets', () => {
  const ceph = useServer('s3-ceph');

  it('gets a prefix, and an archive from an endpoint in the source', async () => {
    const bucket = await createBucket(ceph);
    const { endpoint, ...s3 } = s3Options(ceph);
    const options = { s3: { endpoint, ...s3 } };
    const tar = tarOf(FILES);
    await box.fs.upload(`s3://${bucket}/site.tgz`, tar, options);
    await box.get(
      `s3::${endpoint}/${bucket}/site.tgz?checksum=${sha256(tar)}`,
      { s3, dest: options },
      `s3://${bucket}/site`,
    );
    await box.get(`s3://${bucket}/site/`, { s3: { endpoint, anonymous: true }, source: { s3 } });
    expect(readTree(box.dest)).toEqual(FILES);
    expect(await failure(box.get(`s3://${bucket}/sit/`, options))).toMatchObject({ code: 'NOT_FOUND' });
  });
});

describe('afs get', () => {
  it('lets -c win, takes credentials from the environment, and chooses files', async () => {
    const tar = tarOf(FILES);
    const { url, host } = await serve(guarded(basic('me', 'a b'), (_request, response) => response.end(tar)));
    const args = ['get', `${url}/x.tgz?checksum=${WRONG}`, '-c', sha256(tar), '--exclude', 'deep', '--json'];
    const { status, records } = await afs(args, {
      cwd: box.parent,
      env: { AFS_CREDENTIALS: `http://me:a%20b@${host}` },
    });
    expect(status).toBe(0);
    expect(records.at(-1)).toMatchObject({ action: 'summary', files: 2 });
    expect(readTree(box.parent)).toEqual({ 'a.txt': 'a', 'lib/b.txt': 'b' });
  });

  it('warns that the bare name of a local file is a web address', async () => {
    const { host } = await serveFiles({ f: 'remote' }, certificate());
    const cwd = writeTree(tempDir(), { [`${host}/f`]: 'local' });
    const { stderr } = await afs(['get', `${host}/f`, box.dest], { cwd });
    expect(stderr).toContain(`for the local one, write ./${host}/f`);
    expect(await afs(['get', `./${host}/f`, box.dest], { cwd })).toMatchObject({ status: 0, stderr: '' });
  });

  it('exits with 2 for a bad source, and 1 for a failure', async () => {
    const { url } = await serveFiles({ f: 'f' });
    const results = await Promise.all(['ext::x', `${url}/f?checksum=${WRONG}`].map((s) => afs(['get', s, box.dest])));
    expect(results.map(({ status }) => status)).toEqual([2, 1]);
    expect(existsSync(box.dest)).toBe(false);
  });
});
