// The rules for Windows that can be shown on any system. test/windows has the rest, under Wine.
import * as disk from 'node:fs';
import { basename, dirname } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createAssets } from '../../faker/index.js';
import { createService } from '../../index.js';
import { createLocalManager, windowsPath } from '../../managers/file/local.js';
import { DISK_CAPABILITIES, FileManager } from '../../managers/file/manager.js';
import { NodeFileSystem } from '../../managers/file/node-file-system.js';
import { WindowsFileSystem } from '../../managers/file/windows.js';
import { Location } from '../../src/core/location.js';
import { absoluteOnWindows } from '../../src/core/windows-paths.js';
import { parseSource } from '../../src/grab/index.js';
import { tempDir } from '../support/files.js';
import { failWith, serviceWith, tree } from './support.js';

const at = (path, authority) => new Location({ scheme: 'file', authority, path });
const withCode = (code) => expect.objectContaining({ code });

async function skippedBy(transfer) {
  const skipped = [];
  await transfer({ onObject: ({ reason, object }) => reason === 'unsupported' && skipped.push(object.path) });
  return skipped.sort();
}

describe('paths', () => {
  it.each([
    ['c:\\a\\..\\b', 'C:/b'],
    ['\\\\?\\C:\\a', 'C:/a'],
    ['//./d:/', 'D:/'],
    ['\\\\server\\share\\..\\a', '//server/share/a'],
    ['\\\\?\\UNC\\server\\share\\a', '//server/share/a'],
    ['\\\\?\\C:', undefined],
    ['\\\\.\\pipe\\a', undefined],
    ['\\\\server\\', undefined],
    ['\\\\?\\UNC\\server', undefined],
  ])('reads %s as %s', (text, path) => expect(absoluteOnWindows(text)).toBe(path));

  it('maps drives and shares, and has nothing above them', () => {
    const places = [at('C:/a/b/'), at('C:'), at('share/a', 'server'), at('share', 'server')];
    expect(places.map((each) => windowsPath(each))).toEqual(['C:/a/b', 'C:/', '//server/share/a', '//server/share/']);
    for (const above of [at(''), at('a/b'), at('', 'server')])
      expect(() => windowsPath(above)).toThrow(withCode('NOT_FOUND'));
  });

  it('takes no path for a web address or a query', () => {
    expect(() => parseSource('out\\a.tgz')).toThrow(withCode('INVALID_ARGUMENT'));
    expect(parseSource('\\\\?\\C:\\a?checksum=md5:d41d8cd98f00b204e9800998ecf8427e')).toMatchObject({
      protocol: 'file',
      checksum: 'md5:d41d8cd98f00b204e9800998ecf8427e',
    });
  });
});

describe('names', () => {
  const inDest = (name) => at('C:/dest/').child(name);

  it.each(['..\\..\\x', 'D:/x', 'a.txt:stream', '../x', ...'?*"<>|\n'])('never reaches %j', (name) => {
    expect(() => windowsPath(inDest(name))).toThrow(withCode('INVALID_ARGUMENT'));
  });

  it.each(['CON', 'nul.tar.gz', 'aux /a', 'Com1', 'LPT²', 'conout$', 'a.', 'a /b'])('only reads %j', (name) => {
    expect(windowsPath(inDest(name))).toBe(`C:/dest/${name}`);
    expect(() => windowsPath(inDest(name), { isNew: true })).toThrow(withCode('INVALID_ARGUMENT'));
  });

  it.each(['console', 'com10', 'a.nul', '.con', ' a', '..a', '🙂'])('makes %j', (name) => {
    expect(windowsPath(inDest(name), { isNew: true })).toBe(`C:/dest/${name}`);
  });

  it('skips in a tree what the destination cannot name, unless it is renamed', async () => {
    const [fs, dest] = [createService(), tempDir()];
    const capabilities = { ...DISK_CAPABILITIES, windowsNames: true };
    const mount = { fs: new NodeFileSystem(), capabilities, pathOf: ({ path }) => `/${path}`, identityOf: String };
    fs.register('file', () => new FileManager(mount));
    await createAssets(fs, 'mem://h/', { a: '', 'a?': '', 'aux/b': '', 'empty./': {} });
    for (const [method, more] of [['sync', { dryRun: true }], ['move']]) {
      const skipped = await skippedBy((options) => fs[method]('mem://h/', dest, { ...options, ...more }));
      expect(skipped).toEqual(['a?', 'aux', 'aux/b', 'empty.']);
    }
    expect([tree(dest), await fs.exists('mem://h/empty.')]).toEqual([['a'], true]);
    const rename = (path) => path.replace(/\?|aux/, '_');
    expect(await skippedBy((options) => fs.copy('mem://h/', dest, { ...options, rename }))).toEqual([]);
    expect(tree(dest)).toEqual(['_', '_/b', 'a', 'a_']);
  });
});

it('skips a link that may not be made, and keeps its source and what is in its place', async () => {
  const [fs, dest] = [serviceWith({ fs: { symlink: failWith('EPERM') } }), tempDir()];
  await createAssets(fs, 'mem://h/', { a: '', link: { linkTarget: 'd' } });
  await fs.upload(`${dest}/link/only copy`, '');
  expect(await skippedBy((options) => fs.sync('mem://h/', dest, { ...options, delete: true }))).toEqual(['link']);
  expect(tree(dest)).toEqual(['a', 'link', 'link/only copy']);
  expect(await skippedBy((options) => fs.move('mem://h/', tempDir(), options))).toEqual(['link']);
  expect(await fs.exists('mem://h/link')).toBe(true);
  await expect(fs.copy('mem://h/link', `${dest}/b`)).rejects.toEqual(withCode('UNSUPPORTED'));
});

describe('entries that the system will not describe', () => {
  async function setUp(system) {
    const [fs, dir] = [createService(), tempDir()];
    await createAssets(fs, dir, { 'a.jpg': 'x', 'closed/b.jpg': 'x', 'pagefile.sys': 'x' });
    for (const call of ['lstat', 'readdir']) {
      const real = system[call].bind(system);
      system[call] = (path) => (/(closed|\.sys)$/.test(path) ? failWith('EPERM')() : real(path));
    }
    fs.register('file', () => createLocalManager(system));
    return { fs, dir };
  }

  it('are listed on Windows, each with its type', async () => {
    const { fs, dir } = await setUp(new WindowsFileSystem());
    const listed = Array.from(await fs.list(dir), ({ name, type, size }) => `${name} ${type} ${size}`);
    expect(listed).toEqual(['a.jpg file 1', 'closed directory undefined', 'pagefile.sys file undefined']);
  });

  it.each([NodeFileSystem, WindowsFileSystem])('fail a filtered sync, and lose nothing: %o', async (System) => {
    const { fs, dir } = await setUp(new System());
    await fs.upload('mem://h/b.jpg', 'only copy');
    const sync = fs.sync(dir, 'mem://h/', { match: '*.jpg', rename: (path) => basename(path), delete: true });
    await expect(sync).rejects.toEqual(withCode('PERMISSION_DENIED'));
    expect(await fs.exists('mem://h/b.jpg')).toBe(true);
  });
});

describe('a move that changes only case', () => {
  const stored = (path) => {
    if (path === '/') return '';
    const parent = stored(dirname(path));
    const names = disk.existsSync(`${parent}/`) ? disk.readdirSync(`${parent}/`) : [];
    return `${parent}/${names.find((name) => name.toLowerCase() === basename(path).toLowerCase()) ?? basename(path)}`;
  };
  const folding = (_, { real, args: [path, ...rest] }) => real(stored(path), ...rest);
  const rename = (_, { real, args }) => real(...args.map(stored));

  it('renames a file and a directory, where rename() alone does nothing', async () => {
    const dir = tempDir();
    const fs = serviceWith({ fs: { stat: folding, lstat: folding, readdir: folding, realpath: folding, rename } });
    await createAssets(createService(), dir, { a: 'a', 'd/b': 'bb' });
    expect(await fs.move(`${dir}/d`, `${dir}/D`, { dryRun: true })).toMatchObject({ files: 1, bytes: 2 });
    expect(tree(dir)).toEqual(['a', 'd', 'd/b']);
    expect(await fs.move(`${dir}/d`, `${dir}/D`)).toMatchObject({ files: 1, bytes: 2 });
    expect(await fs.move(`${dir}/a`, `${dir}/A`)).toMatchObject({ files: 1, bytes: 1 });
    expect(tree(dir)).toEqual(['A', 'D', 'D/b']);
  });

  it('is an ordinary move on a disk that tells the two apart', async () => {
    const [fs, dir] = [createService(), tempDir()];
    await createAssets(fs, dir, { a: 'new', A: 'kept' });
    expect(await fs.move(`${dir}/a`, `${dir}/A`, { overwrite: 'never' })).toMatchObject({ files: 0, skipped: 1 });
    expect(disk.readFileSync(`${dir}/A`, 'utf8')).toBe('kept');
  });
});
