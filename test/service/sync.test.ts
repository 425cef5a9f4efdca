import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { ignore, sized } from '../../matchers/index.js';
import { replace } from '../../src/modifiers/index.js';
import { fail, testBucket } from '../support/bucket.js';
import { tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const fs = createService();
const files = { a: '1', 'd/b': '22', 'empty/': '', link: '-> a' };

describe('sync', () => {
  it('transfers what is new, resized or retimed, and then nothing', async () => {
    const [from, to] = [diskTree(files), tempDir()];
    expect(await fs.sync(from, to)).toMatchObject({ files: 3 });
    expect(await fs.sync(from, to)).toEqual({ files: 0, bytes: 0, skipped: 3, deleted: 0 });
    diskTree({ a: '9', 'd/b': '333', c: 'new' }, from);
    utimesSync(join(from, 'a'), 1000, 1000);
    expect(await fs.sync(from, to)).toMatchObject({ files: 3, skipped: 1 });
    expect(readTree(to)).toEqual(readTree(from));
  });

  it('costs only listings the second time, to a bucket and from one', async () => {
    const { fs, calls } = testBucket();
    const [from, back] = [diskTree(files), tempDir()];
    await delay(5);
    await fs.sync(from, 'test://b/t/');
    await fs.sync('test://b/t/', back);
    const requests = () => ['stat', 'read', 'write', 'mkdir', 'list'].map((name) => calls(name).length);
    const before = requests();
    expect(await fs.sync(from, 'test://b/t/', { delete: true })).toMatchObject({ files: 0, deleted: 0 });
    expect(await fs.sync('test://b/t/', back, { delete: true })).toMatchObject({ files: 0, deleted: 0 });
    expect(requests()).toEqual(before.with(4, before[4] + 2));
    await delay(20);
    writeFileSync(join(from, 'a'), '2');
    expect(await fs.sync(from, 'test://b/t/')).toMatchObject({ files: 1 });
  });

  it('compares content on request', async () => {
    const [from, to] = [diskTree({ same: '1', other: '2' }), diskTree({ same: '1', other: '3' })];
    for (const root of [from, to]) utimesSync(join(root, 'other'), 1000, 1000);
    utimesSync(join(to, 'same'), 1000, 1000);
    expect(await fs.sync(from, to, { compare: 'content' })).toMatchObject({ files: 1, skipped: 1 });
    expect(readTree(to)).toEqual({ same: '1', other: '2' });
  });

  it.each(['time', 'content'])('by %s settles under a modifier and a rename', async (compare) => {
    const [from, to] = [diskTree({ a: 'x' }), tempDir()];
    const options = { compare, delete: true, modify: replace({ x: 'longer' }), rename: (path) => `d/${path}.out` };
    await fs.sync(from, to, options);
    expect(await fs.sync(from, to, options)).toMatchObject({ files: 0, deleted: 0 });
    expect(readTree(to)).toEqual({ 'd/a.out': 'longer' });
  });

  it('finishes the rest after an interruption', async () => {
    const { fs, hooks, calls } = testBucket();
    const from = diskTree({ a: '1', b: '2', c: '3' });
    await delay(5);
    hooks.write = (next) => (calls('write').length === 3 ? fail('PERMISSION_DENIED') : next());
    await expect(fs.sync(from, 'test://b/t', { concurrency: 1 })).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    expect(await fs.sync(from, 'test://b/t')).toMatchObject({ files: 1, skipped: 2 });
  });

  it('works on one file', async () => {
    const [from, to] = [join(diskTree(files), 'a'), tempDir()];
    expect([await fs.sync(from, to), await fs.sync(from, to)]).toMatchObject([{ files: 1 }, { files: 0, skipped: 1 }]);
  });
});

describe('sync with delete', () => {
  it('removes extra files, links and directories, and shows them in a dry run', async () => {
    const extras = { x: '', 'd/x': '', 'gone/deep/x': '', 'empty/x': '', l: '-> d' };
    const [from, to] = [diskTree(files), diskTree(extras)];
    const plan = [];
    const onObject = ({ action, object }) => action === 'delete' && plan.push(object.path);
    expect(await fs.sync(from, to, { delete: true, dryRun: true, onObject })).toMatchObject({ deleted: 5 });
    expect([plan.sort(), readTree(to)]).toEqual([
      ['d/x', 'empty/x', 'gone', 'gone/deep', 'gone/deep/x', 'l', 'x'],
      extras,
    ]);
    expect(await fs.sync(from, to, { delete: true })).toMatchObject({ deleted: 5 });
    expect(readTree(to)).toEqual(files);
  });

  it('spares what the matcher excludes, on either side', async () => {
    const to = diskTree({ 'node_modules/m/x': '', 'gone/x.log': '', 'gone/x': '', big: 's' });
    await fs.sync(diskTree({ big: 'too large' }), to, {
      delete: true,
      match: ignore(['node_modules', '*.log', '/big']),
    });
    await fs.sync(diskTree({ big: 'too large' }), to, { delete: true, match: sized({ min: 1, max: 2 }) });
    expect(readTree(to)).toEqual({ 'node_modules/m/x': '', 'gone/x.log': '', big: 's' });
  });

  it.each([
    ['the source is missing', 'NOT_FOUND', 'test://b/typo', {}],
    ['the first page fails', 'UNAVAILABLE', 'test://b/t/', { list: () => fail() }],
    [
      'a later page fails',
      'UNAVAILABLE',
      'test://b/t/',
      { list: (next, _at, { cursor }) => (cursor ? fail() : next()) },
    ],
    ['a file fails', 'INCOMPLETE', 'test://b/t/', { read: (next, at) => (at.path === 't/b' ? fail() : next()) }],
  ])('deletes nothing when %s', async (_, code, from, faults) => {
    const { fs, put, hooks } = testBucket({ pageSize: 1 });
    for (const key of ['t/a', 't/b']) put(key, '');
    Object.assign(hooks, faults);
    const to = diskTree({ extra: 'precious' });
    await expect(fs.sync(from, to, { delete: true, continueOnError: true })).rejects.toMatchObject({ code });
    expect(readTree(to)).toMatchObject({ extra: 'precious' });
  });

  it('refuses a destination that holds the source', async () => {
    const root = diskTree({ 'sub/a': '1' });
    await expect(fs.sync(join(root, 'sub'), root, { delete: true })).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
    expect(readTree(root)).toEqual({ 'sub/a': '1' });
  });

  it('puts a directory in the place of a link, and writes nothing through it', async () => {
    const outer = diskTree({ 'to/current': '-> ../v1', 'v1/a': 'old' });
    await fs.sync(diskTree({ 'current/a': 'newer' }), join(outer, 'to'), { delete: true });
    expect(readTree(outer)).toEqual({ 'to/current/a': 'newer', 'v1/a': 'old' });
  });
});
