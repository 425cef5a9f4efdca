// What the local store must do on Windows, beyond the conformance suite.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import disk from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, it } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { createService, parseUrl } from 'afs-ts';
import { createAssets, createFaker } from 'afs-ts/faker';
import { grab } from 'afs-ts/grab';
import { createCache, createManifest } from 'afs-ts/manifest';
import { gzip } from 'afs-ts/modifiers';
import { directoryWith, filesIn, lacksLinks, SHARE } from './support.mjs';

const fs = createService();
const rejects = (call, code, message = /./) => assert.rejects(call, { code, message });
let hosts = 0;

/** A new directory in memory, where any name can be. */
async function inMemory(assets) {
  const url = `mem://host${hosts++}/tree/`;
  await createAssets(fs, url, assets);
  return url;
}

/** The paths that a transfer skips as unsupported. */
async function skippedBy(method, source, dest, options) {
  const skipped = [];
  const onObject = ({ reason, object }) => reason === 'unsupported' && skipped.push(object.path);
  await fs[method](source, dest, { ...options, onObject });
  return skipped.sort();
}

describe('paths', () => {
  it('takes every spelling of a path on a drive', async () => {
    const path = join(directoryWith({ a: 'content' }), 'a');
    const { url } = await fs.stat(path);
    const spellings = [
      `\\\\?\\${path}`,
      `\\\\.\\${path}`,
      `c${path.slice(1)}`,
      path.replaceAll('\\', '/'),
      path.slice(2),
    ];
    for (const spelling of [...spellings, url, new URL(url)]) assert.equal((await fs.stat(spelling)).url, url);
  });

  it('keeps the root of a drive apart from the working directory on it', async () => {
    assert.equal(parseUrl('file:///C:').href, 'file:///C:/');
    assert.equal(parseUrl('C:a').href, parseUrl('a').href);
    const { url } = await fs.stat('C:\\');
    assert.ok((await fs.list(url)).some(({ name }) => name === 'windows'));
    await rejects(fs.upload('Q:\\a\\b', 'content'), 'NOT_FOUND');
  });

  it('works on a share, by its path and its URL', async () => {
    const share = directoryWith({}, SHARE);
    await fs.sync(directoryWith({ 'd/a b': 'content' }), `\\\\?\\UNC${share.slice(1)}\\in`, { delete: true });
    const { url } = await fs.stat(`${share}\\in\\d\\a b`);
    assert.match(url, /^file:\/\/server\/share\/.*\/in\/d\/a%20b$/);
    await fs.move(url, `${share}\\b`);
    assert.deepEqual(filesIn(share), { b: 'content' });
    for (const server of ['localhost', 'host@SSL', 'wsl$']) {
      const at = parseUrl(`\\\\${server}\\c$\\a b`);
      assert.deepEqual([parseUrl(at.href).authority, parseUrl(at.href).path], [server, 'c$/a b']);
    }
  });

  it('refuses what is on no drive or share', async () => {
    for (const path of ['\\\\.\\pipe\\a', '\\\\?\\C:', '\\\\server', '~\\a'])
      await rejects(fs.stat(path), 'INVALID_ARGUMENT');
  });

  it('copies, moves and deletes paths of over 260 characters', async () => {
    const [directory, deep] = [directoryWith(), Array(4).fill('n'.repeat(100)).join('/')];
    await fs.upload(join(directory, 'a', deep), 'content');
    await fs.copy(join(directory, 'a', deep), join(directory, 'b', deep));
    await fs.move(join(directory, 'b'), join(directory, 'c'));
    await fs.delete(join(directory, 'a'), { recursive: true });
    assert.deepEqual(filesIn(directory), { [`c/${deep}`]: 'content' });
  });

  it('moves a tree to another drive', async () => {
    const [from, to] = [directoryWith({ 'd/a': 'a', b: 'b' }), directoryWith({ c: 'c' }, 'D:\\')];
    await fs.move(from, to);
    assert.deepEqual([disk.existsSync(from), filesIn(to)], [false, { b: 'b', c: 'c', 'd/a': 'a' }]);
  });

  it('mirrors into the root of a drive, and empties it by a move or a delete', async () => {
    const out = directoryWith();
    await fs.sync(directoryWith({ 'd/a': 'a' }), 'E:\\', { delete: true });
    await fs.move('E:\\', join(out, 'new'));
    assert.deepEqual([disk.readdirSync('E:\\'), filesIn(out)], [[], { 'new/d/a': 'a' }]);
    await fs.copy(out, 'E:\\');
    await fs.delete('E:\\', { recursive: true });
    assert.deepEqual(disk.readdirSync('E:\\'), []);
  });

  it('aims a fault at a path with backslashes', async () => {
    const faker = createFaker();
    faker.fail({ url: 'C:\\out\\', error: 'PERMISSION_DENIED' });
    faker.fail({ url: 'C:\\logs\\*.log', error: 'LIMIT_EXCEEDED' });
    await rejects(faker.upload('C:\\out\\d\\a', ''), 'PERMISSION_DENIED');
    await rejects(faker.upload('C:\\logs\\a.log', ''), 'LIMIT_EXCEEDED');
    await faker.upload('C:\\outer\\a', '');
  });
});

describe('names', () => {
  const UNUSABLE = ['CON', 'a ', 'a"b', 'a*', 'a.', 'a.txt:stream', 'a<b', 'a?b', 'a|b', 'aux/a', 'nul.txt'];
  const assets = { ...Object.fromEntries(UNUSABLE.map((name) => [name, name])), 'a.txt': 'fine' };

  it('refuses each unusable name, and makes nothing', async () => {
    const directory = directoryWith({ 'a.txt': 'fine' });
    for (const name of UNUSABLE) {
      const path = `${directory}\\${name}`;
      await rejects(fs.upload(path, name), 'INVALID_ARGUMENT', /Windows/);
      await rejects(fs.create(path, { directory: true }), 'INVALID_ARGUMENT', /Windows/);
      await rejects(fs.move(join(directory, 'a.txt'), path), 'INVALID_ARGUMENT', /Windows/);
    }
    await rejects(fs.download(`${directory}\\a.txt::$DATA`), 'INVALID_ARGUMENT', /Windows/);
    assert.deepEqual(disk.readdirSync(directory), ['a.txt']);
  });

  it('skips them in a tree, and a move keeps them', async () => {
    const [source, dest] = [await inMemory(assets), directoryWith()];
    const expected = [...UNUSABLE, 'aux'].sort();
    assert.deepEqual(await skippedBy('sync', source, dest, { delete: true }), expected);
    assert.deepEqual(await skippedBy('move', source, dest), expected);
    assert.deepEqual(disk.readdirSync(dest), ['a.txt']);
    for (const name of UNUSABLE) assert.equal(String(await fs.download(source + name)), name);
  });

  it('reads, renames and deletes such a name that another program has made', async () => {
    const directory = directoryWith({ 'nul.txt': 'one', 'aux.c': 'two' });
    await fs.move(join(directory, 'nul.txt'), join(directory, 'a'));
    assert.equal(String(await fs.download(join(directory, 'aux.c'))), 'two');
    await fs.delete(join(directory, 'aux.c'));
    assert.deepEqual(filesIn(directory), { a: 'one' });
  });

  it('does not replace a file by its short name', async () => {
    const directory = directoryWith({ 'a long name.text': 'kept' });
    const [short] = /\S+~\S+(?= +a long)/.exec(execSync('dir /x', { cwd: directory }));
    await rejects(fs.copy(await inMemory({ [short]: 'other' }), directory), 'ALREADY_EXISTS', /short name/);
    for (const content of ['old', 'new']) await fs.upload(join(directory, 'PHOTO~1.JPG'), content);
    assert.deepEqual(filesIn(directory), { 'a long name.text': 'kept', 'PHOTO~1.JPG': 'new' });
  });
});

describe('case', () => {
  it('changes the case of a file and of a directory', async () => {
    const directory = directoryWith({ 'a.txt': 'a', 'dir/b': 'b' });
    assert.equal((await fs.move(join(directory, 'a.txt'), join(directory, 'A.txt'))).files, 1);
    assert.equal((await fs.move(join(directory, 'dir'), join(directory, 'Dir'))).files, 1);
    assert.deepEqual(filesIn(directory), { 'A.txt': 'a', 'Dir/b': 'b' });
  });

  it('sees one place under two spellings', async () => {
    const directory = directoryWith({ 'dir/sub/a': 'a' });
    const at = (path) => join(directory, path);
    await rejects(fs.copy(at('dir/sub/a'), at('dir/sub/A')), 'INVALID_ARGUMENT');
    await rejects(fs.move(at('dir'), at('DIR/inner')), 'INVALID_ARGUMENT');
    await rejects(fs.move(at('dir/sub/a'), at('DIR/SUB/a')), 'INVALID_ARGUMENT');
    await rejects(fs.sync(at('dir/sub'), `\\\\?\\${at('DIR')}`, { delete: true }), 'INVALID_ARGUMENT');
    assert.deepEqual(filesIn(directory), { 'dir/sub/a': 'a' });
  });

  it('sees one place under a drive and a share', async () => {
    const onShare = directoryWith({ 'sub/a': 'a' }, SHARE);
    const onDrive = join('S:\\', onShare.slice(SHARE.length));
    await assert.rejects(fs.move(join(onDrive, 'sub'), join(onShare, 'sub')), { code: 'INVALID_ARGUMENT' });
    await assert.rejects(fs.sync(join(onDrive, 'sub'), onShare, { delete: true }), { code: 'INVALID_ARGUMENT' });
    assert.deepEqual(filesIn(onShare), { 'sub/a': 'a' });
  });

  it('keeps in a mirror what the source spells otherwise', async () => {
    const dest = directoryWith({ 'a.txt': 'old', 'dir/b': 'old', 'dir/extra': 'old' });
    const { deleted } = await fs.sync(await inMemory({ 'A.txt': 'new', 'DIR/b': 'new' }), dest, { delete: true });
    const files = Object.entries(filesIn(dest)).map(([path, text]) => [path.toLowerCase(), text]);
    assert.deepEqual([deleted, Object.fromEntries(files)], [1, { 'a.txt': 'new', 'dir/b': 'new' }]);
  });

  it('does not move two files onto one', async () => {
    const [source, dest] = [await inMemory({ README: 'upper', readme: 'lower' }), directoryWith()];
    await rejects(fs.move(source, dest, { continueOnError: true }), 'INCOMPLETE', /same file/);
    assert.deepEqual([filesIn(dest), String(await fs.download(`${source}readme`))], [{ README: 'upper' }, 'lower']);
  });
});

describe('attributes', () => {
  it('claims no mode, so that an archive gets the usual ones', async () => {
    const [source, out] = [directoryWith({ 'd/a': 'a' }), directoryWith()];
    for (const { mode } of await fs.list(source, { recursive: true })) assert.equal(mode, undefined);
    for (const format of ['tar', 'zip']) {
      const archive = `${out}\\a.${format}/${format}://localhost/`;
      await fs.copy(source, archive);
      const modes = Array.from(await fs.list(archive, { recursive: true }), ({ mode }) => mode);
      assert.deepEqual(modes, [0o755, 0o644]);
    }
    await rejects(fs.upload(join(out, 'secret'), '', { mode: 0o600 }), 'UNSUPPORTED', /mode/);
  });

  it('syncs once what has a mode, or a time before 1970', async () => {
    const source = await inMemory({ a: { data: 'a', mode: 0o444 }, b: { data: 'b', modified: new Date(-1e9) } });
    const dest = directoryWith();
    await fs.sync(source, dest);
    assert.equal((await fs.sync(source, dest)).files, 0);
    assert.equal((await fs.stat(join(dest, 'b'))).modified.getTime(), 0);
  });

  it('copies, replaces and deletes a read-only file', async () => {
    const directory = directoryWith({ a: 'old', b: 'old' });
    for (const name of ['a', 'b']) disk.chmodSync(join(directory, name), 0o444);
    await fs.upload(join(directory, 'a'), 'new');
    await fs.copy(join(directory, 'b'), join(directory, 'c'));
    await fs.delete(join(directory, 'b'));
    assert.deepEqual(filesIn(directory), { a: 'new', c: 'old' });
  });
});

describe('files in use', () => {
  it('replaces a file once its reader has closed it', async ({ mock }) => {
    const directory = directoryWith({ a: 'old' });
    let reader = disk.openSync(join(directory, 'a'));
    const { rename } = disk;
    mock.method(disk, 'rename', (from, to, done) =>
      rename(from, to, (error) => {
        if (error && reader) reader = disk.closeSync(reader);
        done(error);
      }),
    );
    await fs.upload(join(directory, 'a'), 'new', { retries: 0 });
    assert.deepEqual([reader, filesIn(directory)], [undefined, { a: 'new' }]);
  });

  it('gives up on one that stays open, and leaves it whole', async () => {
    const directory = directoryWith({ a: 'old' });
    const reader = disk.openSync(join(directory, 'a'));
    await rejects(fs.upload(join(directory, 'a'), 'new'), 'PERMISSION_DENIED', /has it open/);
    disk.closeSync(reader);
    assert.deepEqual(filesIn(directory), { a: 'old' });
  });

  it('edits a large file in place, and an archive, though it reads them meanwhile', async () => {
    const directory = directoryWith({ a: 'x'.repeat(3_000_000) });
    for (const format of ['tar', 'zip']) {
      const archive = `${directory}\\a.${format}/${format}://localhost/`;
      await fs.copy(join(directory, 'a'), `${archive}a`);
      await fs.upload(`${archive}b`, 'b');
      await fs.move(`${archive}a`, `${archive}c`);
      assert.deepEqual(
        Array.from(await fs.list(archive), ({ name }) => name),
        ['b', 'c'],
      );
    }
    await fs.copy(join(directory, 'a'), join(directory, 'a'), { modify: gzip() });
    assert.ok((await fs.stat(join(directory, 'a'))).size < 10_000);
  });

  it('lets one of several conditional writes win, and leaves no lock', async () => {
    const directory = directoryWith({ a: 'old' });
    const { version } = await fs.stat(join(directory, 'a'));
    const write = (name, text) => fs.upload(join(directory, name), text, { ifVersion: version }).then(() => text);
    const outcomes = await Promise.allSettled([write('a', '1'), write('A', '2'), write('a', '3')]);
    assert.deepEqual(
      outcomes.flatMap(({ value }) => value ?? []),
      Object.values(filesIn(directory)),
    );
    assert.equal(disk.readdirSync(directory).length, 1);
  });
});

describe('downloads', () => {
  it('resumes from a partial file', async (context) => {
    const [directory, content] = [directoryWith(), 'abcdefg'.repeat(1_000_000)];
    let served = 3_000_000;
    const server = createServer(({ headers: { range = 'bytes=0-' } }, reply) => {
      const [start, last = content.length - 1] = range.match(/\d+/g).map(Number);
      const end = Math.min(last + 1, content.length);
      const place = { 'content-range': `bytes ${start}-${end - 1}/${content.length}`, 'content-length': end - start };
      reply.writeHead(206, { etag: '"1"', ...place }).write(content.slice(start, Math.min(end, served)));
      if (end <= served) reply.end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    context.after(() => server.close().closeAllConnections());
    const url = `http://127.0.0.1:${server.address().port}/a`;
    const download = (signal) => fs.copy(url, join(directory, 'a'), { resume: true, signal });

    const [stop, record] = [new AbortController(), join(directory, 'a.partial.afs')];
    const stopped = rejects(download(stop.signal), 'ABORTED');
    const runs = () => (disk.existsSync(record) && disk.readFileSync(record, 'utf8').match(/crc32/g)) || [];
    while (runs().length < 2) await Promise.race([sleep(20), stopped]);
    stop.abort();
    await stopped;
    assert.deepEqual(disk.readdirSync(directory), ['a.partial', 'a.partial.afs']);
    const { ino } = disk.statSync(join(directory, 'a.partial'));
    served = Infinity;
    await download();
    assert.ok(filesIn(directory).a === content);
    assert.deepEqual([disk.readdirSync(directory), disk.statSync(join(directory, 'a')).ino], [['a'], ino]);
  });

  it('fills a cache, and gives the path of its entry', async () => {
    const [source, directory] = [await inMemory({ a: 'content' }), directoryWith()];
    const sha256 = createHash('sha256').update('content').digest('hex');
    const manifest = createManifest([{ name: 'a', url: `${source}a`, sha256 }]);
    const path = await createCache(fs, directory).path(manifest, 'a');
    assert.deepEqual([path.startsWith(directory), disk.readFileSync(path, 'utf8')], [true, 'content']);
  });

  it('grabs an archive over an older tree', async () => {
    const [archive, dest] = [join(directoryWith(), 'a.zip'), directoryWith({ 'd/a': 'old' })];
    await fs.copy(await inMemory({ 'd/a': 'new', b: 'b' }), `${archive}/zip://localhost/`);
    await grab(fs, archive, dest);
    assert.deepEqual(filesIn(dest), { b: 'b', 'd/a': 'new' });
  });

  it('skips a link that it may not make, and a move keeps it', { skip: !lacksLinks }, async () => {
    const [source, dest] = [await inMemory({ a: 'a', l: { linkTarget: 'a' } }), directoryWith({ l: 'a copy' })];
    assert.deepEqual(await skippedBy('sync', source, dest, { delete: true }), ['l']);
    assert.deepEqual(await skippedBy('move', source, dest), ['l']);
    assert.deepEqual([filesIn(dest), await fs.exists(`${source}l`)], [{ a: 'a', l: 'a copy' }, true]);
    await rejects(fs.create(join(dest, 'm'), { linkTarget: 'a' }), 'UNSUPPORTED', /links/);
  });
});
