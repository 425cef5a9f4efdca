import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { createMemManager } from '../../managers/mem/manager.js';
import { ignore } from '../../matchers/index.js';
import { chunked, cut, fail, testBucket } from '../support/bucket.js';
import { sha256, tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const fs = createService();

describe('a tree transfer', () => {
  it.each(['copy', 'move', 'sync'])('by %s puts no link in the place of its own target', async (method) => {
    const files = { 'from/f': '-> ../to/f', 'to/f': 'only copy' };
    const root = diskTree(files);
    await expect(fs[method](`${root}/from`, `${root}/to`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(readTree(root)).toEqual(files);
  });

  it('skips a pipe that a followed link leads to', async () => {
    const root = diskTree({ 'from/link': '-> ../pipe' });
    execFileSync('mkfifo', [`${root}/pipe`]);
    expect(await fs.copy(`${root}/from`, `${root}/to`, { followSymlinks: true })).toMatchObject({ skipped: 1 });
  });
});

describe('a checksum', () => {
  const checksum = `sha256:${sha256('good')}`;

  it('is not passed over for a link', async () => {
    const root = diskTree({ a: 'evil', link: '-> a' });
    const copy = (followSymlinks) => fs.copy(`${root}/link`, `${root}/b`, { checksum, followSymlinks });
    await expect(copy(false)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(copy(true)).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
  });

  it('is not passed over for a file that looks unchanged', async () => {
    const [root, modified] = [tempDir(), new Date(0)];
    await fs.upload(`${root}/a`, 'good', { modified });
    await fs.upload(`${root}/b`, 'evil', { modified });
    expect(await fs.sync(`${root}/a`, `${root}/b`, { checksum })).toMatchObject({ files: 1 });
    expect(await fs.sync(`${root}/a`, `${root}/b`, { checksum })).toMatchObject({ skipped: 1 });
    expect(readTree(root).b).toBe('good');
  });
});

describe('a read of unknown length', () => {
  it('does not end with a second reply that is shorter than the first', async () => {
    const { fs, hooks, calls } = testBucket();
    const whole = Buffer.from('0123456789');
    hooks.read = () => {
      const body = [cut(chunked(whole), 6, fail), cut(chunked(whole), 3)][calls('read').length - 1] ?? chunked(whole);
      return { entry: { type: 'file', version: 'v1' }, body, offset: 0, ranged: false };
    };
    expect(String(await fs.download('test://b/a'))).toBe('0123456789');
  });
});

describe('a move', () => {
  it('does not put two files on one through a link in the destination', async () => {
    const [from, to] = [diskTree({ 'lib/f': '1', 'lib64/f': '2' }), diskTree({ 'lib/': '', lib64: '-> lib' })];
    await expect(fs.move(from, to, { continueOnError: true })).rejects.toMatchObject({ code: 'INCOMPLETE' });
    expect([readTree(to)['lib/f'], readTree(from)['lib64/f']]).toEqual(['1', '2']);
  });

  it('keeps a file that has taken the place of a listed link', async () => {
    const from = diskTree({ a: '1', link: '-> a' });
    const onObject = () => {
      rmSync(`${from}/link`);
      writeFileSync(`${from}/link`, 'new');
    };
    await expect(fs.move(from, 'mem://h/moved', { onObject })).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(readTree(from)).toEqual({ link: 'new' });
  });

  it('keeps an object that is written anew while later ones are still being moved', async () => {
    const { fs, put, content } = testBucket();
    put('t/a', 'old');
    put('t/b', 'old');
    const onObject = ({ object }) => object.path === 'b' && put('t/a', 'new');
    await fs.move('test://b/t', tempDir(), { concurrency: 1, onObject });
    expect(String(content('t/a'))).toBe('new');
  });
});

describe('a sync that deletes', () => {
  it('spares the renamed copy of what the matcher prunes', async () => {
    const from = diskTree({ a: '1', 'cache/x': 'new' });
    const to = diskTree({ 'v1/cache/x': 'old', 'v1/extra': '', 'cache/y': 'theirs' });
    await fs.sync(from, to, { delete: true, rename: (path) => `v1/${path}`, match: ignore(['/cache/']) });
    expect(readTree(to)).toEqual({ 'v1/a': '1', 'v1/cache/x': 'old', 'cache/y': 'theirs' });
  });

  it('keeps a file whose name changed case, on a disk that folds case without saying so', async () => {
    const fs = createService();
    fs.register('fat', () =>
      createMemManager({}, { pathOf: ({ path }) => `/${path.toLowerCase().replace(/\/$/, '')}` }),
    );
    await fs.sync(diskTree({ 'a.txt': 'old', 'docs/b': 'old', extra: '' }), 'fat://h/d');
    const from = diskTree({ 'A.txt': 'newer', 'Docs/b': 'newer' });
    expect(await fs.sync(from, 'fat://h/d', { delete: true, dryRun: true })).toMatchObject({ deleted: 1 });
    expect(await fs.sync(from, 'fat://h/d', { delete: true })).toMatchObject({ files: 2, deleted: 1 });
    const back = tempDir();
    await fs.copy('fat://h/d', back);
    expect(readTree(back)).toEqual({ 'a.txt': 'newer', 'docs/b': 'newer' });
  });

  it('does not move two spellings onto one file there, and moves both where case counts', async () => {
    const fs = createService();
    fs.register('fat', () =>
      createMemManager({}, { pathOf: ({ path }) => `/${path.toLowerCase().replace(/\/$/, '')}` }),
    );
    const from = diskTree({ 'D/a': 'first', 'd/A': 'second' });
    await expect(fs.move(from, 'fat://h/to')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    expect([String(await fs.download('fat://h/to/d/a')), readTree(from)['d/A']]).toEqual(['first', 'second']);
    await fs.upload('mem://h/to/a', 'old');
    expect(await fs.move(diskTree({ A: 'first', a: 'second' }), 'mem://h/to')).toMatchObject({ files: 2 });
  });

  it('removes the old spelling where case counts', async () => {
    await fs.sync(diskTree({ 'a.txt': '1', 'docs/b': '2' }), 'mem://h/cased');
    await fs.sync(diskTree({ 'A.txt': '1', 'Docs/b': '2' }), 'mem://h/cased', { delete: true });
    const listed = await fs.list('mem://h/cased', { recursive: true });
    expect(listed.map(({ path }) => path)).toEqual(['A.txt', 'Docs', 'Docs/b']);
  });
});

describe('a recursive delete', () => {
  it('succeeds when someone else removes a part of the tree first', async () => {
    const root = diskTree({ 't/a': '1', 't/d/b': '2' });
    const match = ({ path }) => path !== 'd' || !rmSync(`${root}/t/d`, { recursive: true });
    await fs.delete(`${root}/t`, { recursive: true, match });
    expect(readTree(root)).toEqual({ 't/': '' });
  });
});

describe('an uploader', () => {
  it('lets the later of two writes to one path win', async () => {
    const root = tempDir();
    const uploader = fs.uploader(root);
    uploader.add('a', Buffer.alloc(4_000_000));
    uploader.add('a', 'later');
    await uploader.close();
    expect(readTree(root).a.slice(0, 9)).toBe('later');
  });
});
