import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { fail, testBucket } from '../support/bucket.js';
import { noise, tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

const fs = createService();
const upper = async function* (body) {
  for await (const chunk of body) yield String(chunk).toUpperCase();
};

describe('a tree', () => {
  const files = { a: '1', 'd/b': '22', 'd/e/c': '333', 'empty/': '', link: '-> d/b' };

  it('keeps links, empty directories, modes and times between disks', async () => {
    const [from, to] = [diskTree(files), join(tempDir(), 'new')];
    chmodSync(join(from, 'a'), 0o4750);
    chmodSync(join(from, 'd/e'), 0o500);
    for (const path of ['a', 'd']) utimesSync(join(from, path), 1000, 1000);
    expect(await fs.copy(from, to)).toEqual({ files: 4, bytes: 6, skipped: 0, deleted: 0 });
    expect(readTree(to)).toEqual(files);
    expect(['a', 'd/e'].map((path) => statSync(join(to, path)).mode & 0o7777)).toEqual([0o750, 0o500]);
    expect(['a', 'd'].map((path) => statSync(join(to, path)).mtimeMs)).toEqual([1e6, 1e6]);
    await fs.copy(from, to);
    for (const root of [from, to]) chmodSync(join(root, 'd/e'), 0o700);
  });

  it('goes through a bucket with its empty directories, reporting the link that it skips', async () => {
    const { fs, keys } = testBucket({ pageSize: 2 });
    const skipped = [];
    const onObject = ({ action, object, reason }) => action === 'skip' && skipped.push([object.path, reason]);
    expect(await fs.copy(diskTree(files), 'test://b/t', { onObject })).toMatchObject({ files: 3, skipped: 1 });
    expect(skipped).toEqual([['link', 'unsupported']]);
    expect(keys()).toEqual(['t/a', 't/d/b', 't/d/e/c', 't/empty/']);
    const back = tempDir();
    await fs.copy('test://b/t', back);
    expect(readTree(back)).toEqual({ ...files, link: undefined });
  });

  it('follows links on request, but not round in circles', async () => {
    const to = tempDir();
    await fs.copy(diskTree({ 'd/f': 'x', 'd/up': '-> ..', file: '-> d/f', dir: '-> d', lost: '-> nowhere' }), to, {
      followSymlinks: true,
    });
    expect(readTree(to)).toEqual({
      'd/f': 'x',
      'd/up': '-> ..',
      file: 'x',
      'dir/f': 'x',
      'dir/up': '-> ..',
      lost: '-> nowhere',
    });
  });

  it('skips a named pipe rather than wait on it', async () => {
    const from = diskTree({ a: '1' });
    execFileSync('mkfifo', [join(from, 'pipe')]);
    expect(await fs.copy(from, tempDir())).toMatchObject({ files: 1, skipped: 1 });
  });

  it('takes plain functions to match, rename and modify', async () => {
    const to = tempDir();
    const options = { match: ({ path }) => path.endsWith('.txt'), rename: (path) => `x/${path}`, modify: upper };
    await fs.copy(diskTree({ 'a.txt': 'a', 'd/b.txt': 'b', 'e/c.bin': 'c' }), to, options);
    expect(readTree(to)).toEqual({ 'x/a.txt': 'A', 'x/d/b.txt': 'B' });
  });

  it('copies only the objects that it is given, without listing', async () => {
    const { fs, put, calls } = testBucket();
    for (const key of ['t/a', 't/d/b', 't/d/c']) put(key, key);
    const objects = (await fs.list('test://b/t/', { recursive: true })).filter(({ name }) => name === 'b');
    const to = tempDir();
    await fs.copy('test://b/t', to, { objects });
    expect([readTree(to), calls('list').length]).toEqual([{ 'd/b': 't/d/b' }, 1]);
  });

  it('changes nothing in a dry run, and tells the plan', async () => {
    const [from, to] = [diskTree(files), tempDir()];
    const plan = [];
    const result = await fs.move(from, to, {
      dryRun: true,
      onObject: ({ action, dest }) => plan.push(`${action} ${dest.path}`),
    });
    expect(result).toMatchObject({ files: 4, bytes: 6 });
    expect(plan.sort()).toEqual(['mkdir empty', 'move a', 'move d/b', 'move d/e/c', 'move link']);
    expect([readTree(from), readTree(to)]).toEqual([files, {}]);
  });

  it('adds up its progress', async () => {
    const events = [];
    await fs.copy(diskTree(files), tempDir(), { onProgress: (event) => events.push(event) });
    expect(events.at(-1)).toMatchObject({ bytes: 6, totalBytes: 6, files: 4, totalFiles: 4, file: { done: true } });
  });

  it('copies many files at once while the listing goes on, and no more than it is told', async () => {
    const { fs, put, hooks, calls } = testBucket({ pageSize: 10 });
    for (let index = 0; index < 100; index++) put(`in/${index}`, 'x');
    const seen = [];
    let running = 0;
    hooks.write = async (next) => {
      seen.push({ running: ++running, pages: calls('list').length });
      await delay(2);
      running--;
      return next();
    };
    await fs.copy('test://b/in/', 'test://b/out', { concurrency: 5 });
    expect([Math.max(...seen.map(({ running }) => running)), seen[0].pages]).toEqual([5, 2]);
  });
});

describe('nothing lands outside the destination', () => {
  it.each(['../x', 'a/../../x', '/x', 'a//b', '.'])(
    'refuses the key %j on a disk, and keeps it in a bucket',
    async (key) => {
      const { fs, put, keys } = testBucket();
      put(`t/${key}`, 'x');
      const outer = tempDir();
      await expect(fs.copy('test://b/t', join(outer, 'in'))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      expect(existsSync(join(outer, 'x'))).toBe(false);
      await fs.copy('test://b/t', 'test://b/u');
      expect(keys()).toContain(`u/${key}`);
    },
  );

  it('refuses a link that leads out, and uses one that stays in', async () => {
    const outer = diskTree({
      'to/out': '-> ../outside',
      'to/in': '-> real',
      'to/real/': '',
      'to/file': '-> ../secret',
      'outside/': '',
      secret: 's',
    });
    const from = diskTree({ 'out/x': 'x', 'in/y': 'y', file: 'f' });
    const error = await fs.copy(from, join(outer, 'to'), { continueOnError: true }).catch((error) => error);
    expect(new Set(error.failures.map(({ code }) => code))).toEqual(new Set(['INVALID_ARGUMENT']));
    expect(readTree(outer)).toMatchObject({ 'outside/': '', 'to/real/y': 'y', 'to/file': 'f', secret: 's' });
  });

  it('refuses a rename that climbs out', async () => {
    await expect(fs.copy(diskTree({ a: '1' }), tempDir(), { rename: (path) => `../${path}` })).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
  });
});

describe('failures', () => {
  function failingBucket() {
    const bucket = testBucket({ pageSize: 2 });
    for (const name of 'abcde') bucket.put(`in/${name}`, name);
    bucket.hooks.write = (next, at) => (/[bd]$/.test(at.path) ? fail('PERMISSION_DENIED') : next());
    return bucket;
  }

  it('stop the transfer with the first', async () => {
    await expect(failingBucket().fs.copy('test://b/in', 'test://b/out')).rejects.toMatchObject({
      code: 'PERMISSION_DENIED',
      operation: 'copy',
      url: 'test://b/out/b',
    });
  });

  it('are all named under continueOnError', async () => {
    const { fs, keys } = failingBucket();
    const error = await fs.move('test://b/in', 'test://b/out', { continueOnError: true }).catch((error) => error);
    expect([error.code, ...error.failures.map(({ url }) => url).sort()]).toEqual([
      'INCOMPLETE',
      'test://b/out/b',
      'test://b/out/d',
    ]);
    expect(keys()).toEqual(['in/b', 'in/d', 'out/a', 'out/c', 'out/e']);
  });

  it('of a listing are never taken for its end', async () => {
    const { fs, hooks } = failingBucket();
    hooks.list = (next, _at, { cursor }) => (cursor ? fail() : next());
    await expect(fs.copy('test://b/in', tempDir(), { continueOnError: true })).rejects.toMatchObject({
      code: 'UNAVAILABLE',
    });
  });

  it('start a file again if its source changes', async () => {
    const { fs, put, hooks, calls, content } = testBucket();
    put('in', noise(5000, 1));
    hooks.read = (next) => {
      if (calls('read').length === 3) put('in', noise(5000, 2));
      return next();
    };
    await fs.copy('test://b/in', 'test://b/out', { chunkSize: 1000 });
    expect(content('out')).toEqual(noise(5000, 2));
  });

  it.each([{ checksum: `md5:${'0'.repeat(32)}` }, { start: 1 }, { ifVersion: 'x' }])(
    'refuse %j for a directory',
    async (options) => {
      await expect(fs.copy(diskTree({ a: '1' }), tempDir(), options)).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
      });
    },
  );
});

describe('a file onto itself', () => {
  it('is refused also through a link', async () => {
    const root = diskTree({ 'd/a': '1', alias: '-> d', link: '-> d/a' });
    for (const [from, to] of [
      ['d/a', 'alias/a'],
      ['d', 'alias/sub'],
      ['d/a', 'link'],
      ['link', 'd/a'],
    ]) {
      await expect(fs.move(join(root, from), join(root, to)), `${from} to ${to}`).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
      });
    }
    expect(readTree(root)).toEqual({ 'd/a': '1', alias: '-> d', link: '-> d/a' });
  });

  it('with a modifier is an edit that does not overwrite a newer write', async () => {
    const { fs, put, hooks, content } = testBucket();
    put('a', 'abc');
    await fs.copy('test://b/a', 'test://b/a', { modify: upper });
    expect(String(content('a'))).toBe('ABC');
    hooks.write = (next) => put('a', 'newer') && next();
    await expect(fs.copy('test://b/a', 'test://b/a', { modify: upper })).rejects.toMatchObject({
      code: 'PRECONDITION_FAILED',
    });
    expect(String(content('a'))).toBe('newer');
  });
});
