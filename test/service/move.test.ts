import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createService, StorageError } from '../../index.js';
import { testBucket } from '../support/bucket.js';
import { tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const fs = createService();

describe('move', () => {
  it('renames a directory to a free name, and merges into one that is there', async () => {
    const root = diskTree({ 'a/x': '1', 'a/d/y': '22', 'a/e/': '', 'c/z': '3' });
    const { ino } = statSync(join(root, 'a'));
    expect(await fs.move(join(root, 'a'), join(root, 'b'))).toEqual({ files: 2, bytes: 3, skipped: 0, deleted: 0 });
    expect(statSync(join(root, 'b')).ino).toBe(ino);
    await fs.move(join(root, 'b'), join(root, 'c'));
    expect(readTree(root)).toEqual({ 'c/x': '1', 'c/d/y': '22', 'c/e/': '', 'c/z': '3' });
  });

  it('deletes only what it copied', async () => {
    const { fs, keys, put } = testBucket();
    put('t/kept.txt', 'theirs');
    const from = diskTree({
      'a/1.txt': '1',
      'b/2.txt': '2',
      'b/3.bin': '3',
      'c/': '',
      'link.txt': '-> a',
      'kept.txt': 'ours',
    });
    expect(await fs.move(from, 'test://b/t', { match: '*.txt', overwrite: 'never' })).toMatchObject({
      files: 2,
      skipped: 2,
    });
    expect(keys()).toEqual(['t/a/1.txt', 't/b/2.txt', 't/kept.txt']);
    expect(readTree(from)).toEqual({ 'b/3.bin': '3', 'c/': '', 'link.txt': '-> a', 'kept.txt': 'ours' });
  });

  it('keeps a source that changed after it was copied', async () => {
    const { fs, put, hooks, content } = testBucket();
    put('a', 'old');
    hooks.write = (next) => put('a', 'new') && next();
    await expect(fs.move('test://b/a', 'test://b/b')).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(String(content('a'))).toBe('new');
  });

  it('refuses two files that would land on one', async () => {
    const [from, to] = [diskTree({ 'a/x': '1', 'b/x': '2' }), tempDir()];
    await expect(fs.move(from, to, { rename: (path) => path.slice(2) })).rejects.toMatchObject({
      code: 'ALREADY_EXISTS',
    });
    expect(
      Object.values({ ...readTree(from), ...readTree(to) })
        .filter(Boolean)
        .sort(),
    ).toEqual(['1', '2']);
  });

  it('refuses a file that would land on another of the source', async () => {
    const root = diskTree({ 'a/x': 'outer', 'a/a/x': 'inner' });
    await expect(fs.move(join(root, 'a'), root, { continueOnError: true })).rejects.toMatchObject({
      code: 'INCOMPLETE',
    });
    expect(readTree(root)).toEqual({ x: 'outer', 'a/a/x': 'inner' });
  });

  it('finds out that two names are one store, before it loses the file', async () => {
    const { fs, put, keys } = testBucket();
    put('t/a', 'only copy');
    await expect(fs.move('test://one/t', 'test://other/t')).rejects.toThrow('under two names');
    expect(keys()).toEqual(['t/a']);
  });

  it('leaves a link to the directory whose content it moved', async () => {
    const root = diskTree({ 'real/x': '1', link: '-> real' });
    await fs.move(join(root, 'link/'), join(root, 'to'));
    expect(readTree(root)).toEqual({ 'real/': '', link: '-> real', 'to/x': '1' });
  });

  it.each([{ size: 1 }, { source: { start: 1 } }, { followSymlinks: true }, { extract: true }])(
    'refuses %j',
    async (options) => {
      const from = diskTree({ a: '12' });
      await expect(fs.move(join(from, 'a'), tempDir(), options)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      expect(readTree(from)).toEqual({ a: '12' });
    },
  );
});

describe('delete', () => {
  it('with a matcher leaves the rest, and the directories that hold it', async () => {
    const root = diskTree({ 'a.log': '', 'd/b.log': '', 'd/c.txt': '', 'e.log/f.txt': '', 'g.log/h.log': '' });
    await fs.delete(root, { recursive: true, match: '*.log' });
    expect(readTree(root)).toEqual({ 'd/c.txt': '', 'e.log/f.txt': '' });
  });

  it('removes a link, not what it leads to, even with a final slash', async () => {
    const root = diskTree({ 'real/x': '1', link: '-> real' });
    await fs.delete(join(root, 'link/'), { recursive: true });
    expect(readTree(root)).toEqual({ 'real/x': '1' });
  });

  it('goes in batches, repeats the keys that may yet go, and names each that is denied', async () => {
    const { fs, put, hooks, calls, keys } = testBucket({ capabilities: { deleteBatch: 10 } });
    for (let index = 10; index < 29; index++) put(`t/${index}`, '');
    const faults = { 't/11': ['UNAVAILABLE'], 't/21': ['PERMISSION_DENIED'], 't/22': ['PERMISSION_DENIED'] };
    hooks.delete = async (next, targets) => {
      const refused = targets.filter(({ at }) => faults[at.path]?.length);
      await next(targets.filter((target) => !refused.includes(target)));
      return refused.map(({ at }) => new StorageError(faults[at.path].pop(), 'no', { url: String(at) }));
    };
    const error = await fs.delete('test://b/t', { recursive: true, concurrency: 1 }).catch((error) => error);
    expect([error.code, ...error.failures.map(({ url }) => url)]).toEqual([
      'PERMISSION_DENIED',
      'test://b/t/21',
      'test://b/t/22',
    ]);
    expect([
      keys(),
      calls('delete')
        .map(([targets]) => targets.length)
        .sort(),
    ]).toEqual([
      ['t/21', 't/22'],
      [1, 10, 9],
    ]);
  });

  it('changes nothing in a dry run', async () => {
    const root = diskTree({ 'd/a': '1' });
    const plan = [];
    await fs.delete(join(root, 'd'), {
      recursive: true,
      dryRun: true,
      onObject: ({ object }) => plan.push(object.name),
    });
    expect([plan, readTree(root)]).toEqual([['a', 'd'], { 'd/a': '1' }]);
  });
});
