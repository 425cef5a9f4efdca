// One case for each thing that must be shown before something is destroyed.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createService, parseUrl, StorageError } from '../../index.js';
import { removeStaged } from '../../src/service/transfer/removal.js';
import { fail, testBucket } from '../support/bucket.js';
import { afs } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';
import { createWorld } from './world.js';

const fs = createService();
const refused = { code: 'INVALID_ARGUMENT' };

describe('the roots are apart', () => {
  const files = { 'www/index': 'old', 'www/release/index': 'new', 'www/release/app': 'js' };

  it.each([
    ['move', 'www/', 'www/'],
    ['move', 'www/', 'www/release/'],
    ['move', 'www/', 'www/new/deeper/'],
    ['sync', 'www/release/', 'www/'],
    ['sync', 'www/', 'www/release/'],
  ])('%s from %s to %s, which has another name', async (method, from, to) => {
    const world = createWorld({ real: true });
    const root = diskTree(files);
    const other = await world.mount(`${root}/`);
    const options = method === 'sync' ? { delete: true } : {};
    await expect(world.fs[method](`${root}/${from}`, other + to, options)).rejects.toThrow('under two names');
    await expect(world.fs[method](other + from, `${root}/${to}`, options)).rejects.toThrow('under two names');
    expect(readTree(root)).toEqual(files);
  });

  it('also where a link or a chroot hides how they nest', async () => {
    const world = createWorld({ real: true });
    const root = diskTree({ ...files, current: '-> www/release' });
    const [chroot, whole] = [await world.mount(`${root}/www/release/`), await world.mount(`${root}/`)];
    await expect(world.fs.sync(`${root}/current/`, `${whole}www`, { delete: true })).rejects.toMatchObject(refused);
    await expect(world.fs.move(`${root}/www`, chroot)).rejects.toMatchObject(refused);
    expect(readTree(root)).toMatchObject(files);
    await expect(world.fs.sync(chroot, `${root}/www`, { delete: true })).rejects.toMatchObject(refused);
    expect(readTree(`${root}/www/release`)).toEqual({ index: 'new', app: 'js' });
  });

  it('where files would land in a source that a chroot hides', async () => {
    const world = createWorld({ real: true });
    const root = diskTree({ 'a/z': 'outer', 'a/a/z': 'inner' });
    await expect(world.fs.move(await world.mount(`${root}/a/`), root, { concurrency: 1 })).rejects.toMatchObject(
      refused,
    );
    expect(Object.values(readTree(root)).sort()).toEqual(['inner', 'outer']);
  });

  it('for one file, and for one archive', async () => {
    const world = createWorld({ real: true });
    const root = diskTree({ f: 'only' });
    await fs.upload(`${root}/a.zip/zip://localhost/e`, 'entry');
    const other = await world.mount(`${root}/`);
    for (const path of ['f', 'a.zip/zip://localhost/e']) {
      await expect(world.fs.move(`${root}/${path}`, other + path)).rejects.toThrow('under two names');
    }
    await expect(world.fs.sync(`${root}/a.zip/zip://localhost/`, other, { delete: true })).rejects.toThrow(
      'under two names',
    );
    expect(readTree(root)).toMatchObject({ f: 'only', 'a.zip': expect.anything() });
  });

  it('for an archive behind a link of another name', async () => {
    const root = diskTree({ 'd/': '', 'cur.zip': '-> d/v1.zip' });
    await fs.upload(`${root}/d/v1.zip/zip://localhost/sub/e`, 'entry');
    const world = createWorld({ real: true });
    const [from, other] = [`${root}/cur.zip/zip://localhost/sub`, await world.mount(`${root}/`)];
    for (const to of ['d', 'd/v1.zip/zip://localhost/']) {
      await expect(world.fs.sync(from, other + to, { delete: true })).rejects.toThrow('under two names');
    }
    expect(String(await fs.download(`${from}/e`))).toBe('entry');
  });

  it('so that no entry lands on the archive that it is in', async () => {
    const root = tempDir();
    await fs.copy(diskTree({ 'a.zip': 'inner', z: 'last' }), `${root}/a.zip/zip://localhost/`);
    await expect(fs.copy(`${root}/a.zip`, root, { extract: true })).rejects.toMatchObject(refused);
    expect(String(await fs.download(`${root}/a.zip/zip://localhost/z`))).toBe('last');
  });

  it('where two accounts only use the same names', async () => {
    const [one, other] = [testBucket(), testBucket()];
    one.put('d/a', '1');
    const managers = { one: one.manager, other: other.manager };
    const fs = createService();
    fs.register('test', ({ account }) => managers[account]);
    await fs.move('test://b/d/', 'test://b/d/', {
      source: { test: { account: 'one' } },
      dest: { test: { account: 'other' } },
    });
    expect([one.keys(), other.keys()]).toEqual([[], ['d/a']]);
  });

  it('or it is refused, if the probe cannot be written', async () => {
    const { fs, put, hooks, keys } = testBucket();
    put('t/extra', 'x');
    hooks.write = () => fail('PERMISSION_DENIED');
    await expect(fs.sync(tempDir(), 'test://b/t', { delete: true })).rejects.toMatchObject({
      code: 'PERMISSION_DENIED',
    });
    expect(keys()).toEqual(['t/extra']);
  });

  it('or if the other side cannot say whether it has the probe', async () => {
    const world = createWorld({ real: true });
    const root = diskTree(files);
    const other = await world.mount(`${root}/`);
    world.hook = (name, at, next) => (name === 'stat' && at.name.startsWith('.afs-') ? fail() : next());
    const syncing = world.fs.sync(`${root}/www/release/`, `${other}www/`, { delete: true, retries: 0 });
    await expect(syncing).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(readTree(root)).toEqual(files);
  });

  it.each(['copy', 'move', 'sync'])('so that no %s goes into its own source', async (method) => {
    const root = diskTree(files);
    await expect(fs[method](`${root}/www`, `${root}/www/release`)).rejects.toThrow(
      'the destination is inside the source',
    );
    expect(readTree(root)).toEqual(files);
  });

  it('before a link replaces the directory that it leads into', async () => {
    const world = createWorld({ real: true });
    const files = { 'from/data': '-> ../to/data/v1', 'to/data/v1/f': 'only copy' };
    const root = diskTree(files);
    for (const to of [`${root}/to`, await world.mount(`${root}/to/`)]) {
      await expect(world.fs.sync(`${root}/from`, to, { delete: true })).rejects.toThrow('its own target');
    }
    expect(readTree(root)).toEqual(files);
  });
});

describe("a move's source goes only when its copy holds it", () => {
  it('a key that ends in a slash is carried to a bucket, and kept if it cannot be', async () => {
    const bucket = testBucket();
    bucket.hooks.list = async (next, at) => {
      const page = await next();
      const withBytes = (entry) => ({
        ...entry,
        ...(bucket.content(at.prefix + entry.path)?.length && { type: 'file', size: 5 }),
      });
      return { ...page, entries: page.entries.map(withBytes) };
    };
    for (const key of ['a/', 'a/page/', 'a/z']) bucket.put(key, 'bytes');
    await bucket.fs.move('test://b/a/', 'test://b/c/');
    expect(bucket.keys()).toEqual(['c/', 'c/page/', 'c/z']);
    const to = tempDir();
    await expect(bucket.fs.move('test://b/c/', to)).rejects.toMatchObject({ code: 'INCOMPLETE' });
    expect([bucket.keys(), readTree(to).z]).toEqual([['c/', 'c/page/'], 'bytes']);
    await bucket.fs.move('test://b/c/', 'test://b/d/');
    bucket.put('e/', 'other');
    await bucket.fs.move('test://b/d/', 'test://b/e/', { overwrite: 'never' });
    expect(String(bucket.content('d/'))).toBe('bytes');
  });

  it('each try of the delete is for the version that was copied', async () => {
    const { fs, put, hooks, content, calls } = testBucket();
    put('a', 'old');
    hooks.delete = (next) => (calls('delete').length === 1 ? put('a', 'new') && fail() : next());
    await expect(fs.move('test://b/a', `${tempDir()}/a`)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(String(content('a'))).toBe('new');
  });

  it('a store that has a conditional delete is given that version', async () => {
    const { fs, put, calls } = testBucket({ capabilities: { conditionalDelete: true } });
    const { version } = put('a', 'old');
    await fs.move('test://b/a', `${tempDir()}/a`);
    expect(calls('delete').map(([targets]) => targets)).toMatchObject([[{ version }]]);
  });

  it('a link that now leads elsewhere stays', async () => {
    const world = createWorld({ real: true });
    const [from, to] = [diskTree({ link: '-> old' }), tempDir()];
    world.hook = (name, _, next) => {
      if (name !== 'symlink') return next();
      rmSync(`${from}/link`);
      symlinkSync('new', `${from}/link`);
      return next();
    };
    await expect(world.fs.move(from, await world.mount(`${to}/`))).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect([readTree(from), readTree(to)]).toEqual([{ link: '-> new' }, { link: '-> old' }]);
  });

  it('a failure of the delete that names no object is no success', async () => {
    const { fs, put, hooks } = testBucket();
    put('a', 'old');
    hooks.delete = () => [new StorageError('PERMISSION_DENIED', 'it failed on purpose')];
    await expect(fs.move('test://b/a', `${tempDir()}/a`)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  });

  it('an edit within the second of a version is seen', async () => {
    const world = createWorld();
    const modified = new Date(Math.floor(Date.now() / 1000) * 1000);
    const [stat, source] = [{ type: 'file', size: 3, modified, version: '3-same' }, { text: 'old' }];
    const read = async () => ({ entry: stat, offset: 0, ranged: true, body: new Blob([source.text]).stream() });
    const remove = async () => Object.assign(source, { text: undefined }) && [];
    world.fs.register('coarse', () => ({
      capabilities: { directories: 'real' },
      stat: async () => stat,
      read,
      delete: remove,
    }));
    world.hook = (name, _, next) => (name === 'write' ? Object.assign(source, { text: 'new' }) && next() : next());
    await expect(world.fs.move('coarse://h/a', 's3://b/a')).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(source.text).toBe('new');
  });

  it.each([
    ['nothing', ''],
    ['an old file of the same size', 'DATA'],
  ])('a web server that says yes to all, and gives %s back, holds nothing', async (_, body) => {
    const server = createServer((request, response) =>
      request.resume().on('end', () => response.setHeader('etag', '"1"').end(body)),
    );
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => server.close().closeAllConnections());
    const root = diskTree({ only: 'data' });
    await expect(fs.move(`${root}/only`, `http://127.0.0.1:${server.address().port}/only`)).rejects.toThrow(
      'not deleted',
    );
    expect(readTree(root)).toEqual({ only: 'data' });
  });

  it('an empty directory stays if it has no copy', async () => {
    const { fs, hooks } = testBucket();
    const from = diskTree({ 'empty/': '', f: '1' });
    hooks.mkdir = () => fail('PERMISSION_DENIED');
    await expect(fs.move(from, 'test://b/t', { continueOnError: true })).rejects.toMatchObject({ code: 'INCOMPLETE' });
    expect(readTree(from)).toEqual({ 'empty/': '' });
    const faker = createWorld().fs;
    await faker.create('/from/empty/');
    await faker.move('/from', 'https://example.com/to/');
    expect(await faker.exists('/from/empty')).toBe(true);
  });

  it("the command's memory does not outlive it", async () => {
    const root = diskTree({ only: 'data' });
    expect(await afs(['mv', `${root}/only`, 'mem://localhost/a.zip/zip://localhost/'])).toMatchObject({ status: 2 });
    expect(await afs(['cp', 'README.md', `${root}/only`, '--backup-dir', 'mem://localhost/'])).toMatchObject({
      status: 2,
    });
    expect(readTree(root)).toEqual({ only: 'data' });
  });
});

describe('an extra goes only where the source was read in full', () => {
  it('not under a link that is skipped, or that dangles', async () => {
    const root = diskTree({
      'disk/photos/p': 'precious',
      'disk/f': 'too',
      'from/photos': '-> ../disk/photos',
      'from/f': '-> ../disk/f',
    });
    const { fs, keys } = testBucket();
    for (const to of ['test://b/t', `${root}/to`]) await fs.sync(`${root}/from`, to, { followSymlinks: true });
    await fs.sync(`${root}/from`, 'test://b/t', { delete: true });
    renameSync(`${root}/disk`, `${root}/away`);
    for (const to of ['test://b/t', `${root}/to`])
      await fs.sync(`${root}/from`, to, { followSymlinks: true, delete: true });
    await fs.copy(`${root}/from`, `${root}/to`, { followSymlinks: true });
    expect([keys(), readTree(`${root}/to`)]).toEqual([['t/f', 't/photos/p'], { f: 'too', 'photos/p': 'precious' }]);
  });

  it('nor where rename, or an archive, hides which copies such a link stood for', async () => {
    const old = { 'photos/p.gz': 'precious' };
    const [from, to] = [diskTree({ photos: '-> away' }), diskTree(old)];
    await fs.sync(from, to, { followSymlinks: true, delete: true, rename: (path) => `${path}.gz` });
    await fs.copy(from, 'mem://h/links.tar/tar://localhost/');
    await fs.sync('mem://h/links.tar/tar://localhost/', to, { followSymlinks: true, delete: true });
    expect(readTree(to)).toMatchObject(old);
    const bucket = testBucket();
    bucket.put('t/photos/p.gz', 'precious');
    await bucket.fs.sync(from, 'test://b/t', { delete: true, rename: (path) => `${path}.gz` });
    expect(bucket.keys()).toEqual(['t/photos/p.gz']);
  });

  it.runIf(process.platform === 'linux')('nor where it hides those of a directory that has no valid name', async () => {
    const old = { 'café/p.gz': 'precious' };
    const [from, to] = [tempDir(), diskTree(old)];
    mkdirSync(Buffer.concat([Buffer.from(`${from}/`), Buffer.from('café', 'latin1')]));
    await fs.sync(from, to, { delete: true, rename: (path) => `${path}.gz` });
    expect(readTree(to)).toEqual(old);
  });

  it('a swap leaves no place empty, though a later deletion fails', async () => {
    const world = createWorld({ real: true });
    const to = diskTree({ a: 'old', z: 'stuck' });
    world.hook = (name, at, next) => (name === 'delete' && at.name === 'z' ? fail('PERMISSION_DENIED') : next());
    const syncing = world.fs.sync(diskTree({ 'a/f': 'new' }), to, { delete: true, concurrency: 1 });
    await expect(syncing).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    expect(readTree(to)).toEqual({ 'a/f': 'new', z: 'stuck' });
  });

  it("a file in a parent's way is swapped under rename, and otherwise shows in the dry run", async () => {
    const [from, to] = [diskTree({ 'x/f.txt': 'new' }), diskTree({ x: 'old' })];
    const dry = fs.sync(from, to, { delete: true, match: '*.txt', dryRun: true });
    await expect(dry).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    await fs.sync(from, to, { delete: true, rename: (path) => `${path}.out` });
    expect(readTree(to)).toEqual({ 'x/f.txt.out': 'new' });
  });

  it('not under a special file, or under what the matcher prunes in the source alone', async () => {
    const [from, to] = [
      diskTree({ 'pruned/a': '1', 'dir/a': '1' }),
      diskTree({ 'pipe/f': '1', 'pruned/f': '2', dir: '3' }),
    ];
    execFileSync('mkfifo', [`${from}/pipe`]);
    const isOurs = ({ url }) => url.includes(from);
    const match = Object.assign((object) => !(isOurs(object) && object.path.startsWith('dir')), {
      prune: (directory) => isOurs(directory) && directory.name === 'pruned',
    });
    await fs.sync(from, to, { delete: true, match });
    expect(readTree(to)).toEqual({ 'pipe/f': '1', 'pruned/f': '2', dir: '3' });
  });

  it.each([
    ['NOT_FOUND', undefined],
    ['PERMISSION_DENIED', 'INCOMPLETE'],
  ])('not in a directory whose listing gives %s', async (code, ending) => {
    const world = createWorld({ real: true });
    const [from, to] = [diskTree({ 'd/a': '1', z: '1' }), diskTree({ 'd/a': 'copy' })];
    world.hook = (name, at, next) => (name === 'list' && `/${at.path}` === `${from}/d/` ? fail(code) : next());
    const error = await world.fs.sync(from, to, { delete: true, continueOnError: true }).then(
      () => {},
      (thrown) => thrown,
    );
    expect([error?.code, readTree(to)]).toEqual([ending, { 'd/a': 'copy', z: '1' }]);
  });

  it('not if the whole source goes away', async () => {
    const [from, to] = [diskTree({ a: '1', b: '2' }), diskTree({ extra: 'kept' })];
    const onObject = () => rmSync(from, { recursive: true, force: true });
    await expect(fs.sync(from, to, { delete: true, concurrency: 1, onObject })).rejects.toMatchObject({
      code: 'NOT_FOUND',
    });
    expect(readTree(to)).toEqual({ a: '1', extra: 'kept' });
  });

  it('not on the word of a listing that goes backwards late', async () => {
    const { fs, put, hooks, keys } = testBucket({ pageSize: 5000 });
    const names = Array.from({ length: 1300 }, (_, index) => `f${1000 + index}`);
    for (const side of ['to', 'from'])
      for (const name of side === 'to' ? [...names, 'extra'] : names) put(`${side}/${name}`, '');
    hooks.list = async (next, at) => {
      const { entries } = await next();
      return { entries: at.path === 'from/' ? [...entries.slice(1), entries[0]] : entries };
    };
    expect(await fs.sync('test://b/from/', 'test://b/to/', { delete: true })).toMatchObject({ deleted: 1 });
    expect(keys().filter((key) => key.startsWith('to/'))).toEqual(names.map((name) => `to/${name}`));
  });

  it.each([
    ['a directory', { x: 'new' }, { 'x/old': 'old' }],
    ['a file', { 'x/new': 'new' }, { x: 'old' }],
  ])('%s gives way only once its successor is there', async (_, wanted, old) => {
    for (const code of ['PERMISSION_DENIED', 'NOT_FOUND']) {
      const world = createWorld({ real: true });
      const [from, to] = [diskTree(wanted), diskTree({ ...old, extra: '' })];
      const vanishes = code === 'NOT_FOUND' && 'x' in wanted;
      world.hook = (name, _at, next) => {
        if (name !== 'read' && name !== 'copy') return next();
        if (vanishes) rmSync(`${from}/x`, { force: true });
        return fail(code);
      };
      const syncing = world.fs.sync(from, to, { delete: true });
      await (vanishes ? syncing : expect(syncing).rejects.toMatchObject({ code }));
      expect(readTree(to)).toEqual(vanishes ? old : { ...old, extra: '' });
    }
  });

  it('a directory with something excluded in it does not give way', async () => {
    const old = { 'x/keep.log': 'kept', 'x/other': 'kept too' };
    const to = diskTree(old);
    const syncing = fs.sync(diskTree({ x: 'new' }), to, { delete: true, match: ({ name }) => name !== 'keep.log' });
    await expect(syncing).rejects.toMatchObject({ failures: [{ code: 'ALREADY_EXISTS' }] });
    expect(readTree(to)).toEqual(old);
  });
});

it('clean-up deletes only under a staging name', async () => {
  const store = { stat: async () => expect.unreachable('it went for a file of the user') };
  await expect(removeStaged(store, parseUrl('mem://h/thesis'))).resolves.toBeUndefined();
});

describe('delete takes what the system and ls mean by its words', () => {
  it.each(['project/cache/..', 'project/.', 'project/cache/../', 'link/../project', 'missing/../project'])(
    'refuses %s',
    async (words) => {
      const files = { 'project/thesis': 'x', 'project/cache/': '', link: '-> project/cache' };
      const root = diskTree(files);
      await expect(fs.delete(`${root}/${words}`, { recursive: true })).rejects.toMatchObject(refused);
      expect(readTree(root)).toEqual(files);
    },
  );

  it('refuses a final .. with a matcher too', async () => {
    const root = diskTree({ thesis: 'x', 'cache/': '' });
    await expect(fs.delete(`${root}/cache/..`, { recursive: true, match: '*' })).rejects.toMatchObject(refused);
  });

  it('as do transfers, for .. after a link', async () => {
    const root = diskTree({ a: 'mine', 'far/a': 'theirs', 'far/d/': '', link: '-> far/d' });
    await expect(fs.move(`${root}/link/../a`, `${root}/b`)).rejects.toMatchObject(refused);
    await expect(fs.copy(`${root}/far/a`, `${root}/link/../a`)).rejects.toMatchObject(refused);
    await fs.delete(`${root}/far/d/../a`);
    expect([readTree(root).a, existsSync(`${root}/far/a`)]).toEqual(['mine', false]);
  });

  it('with a matcher, goes through a link only by a final slash', async () => {
    const root = diskTree({ 'real/old': '', 'real/new': '', logs: '-> real' });
    const options = { recursive: true, match: ({ name }) => name !== 'new' };
    await expect(fs.delete(`${root}/logs`, options)).rejects.toMatchObject(refused);
    await fs.delete(`${root}/logs/`, options);
    expect(readTree(root)).toEqual({ 'real/new': '', logs: '-> real' });
  });
});
