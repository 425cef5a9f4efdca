import { spawnSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { fakeStores } from '../../faker/stores/index.js';
import { Memory } from '../../faker/stores/memory.js';
import { createService } from '../../index.js';
import { toArray } from '../../src/core/sequences.js';
import { replace } from '../../src/modifiers/index.js';
import { fail, testBucket } from '../support/bucket.js';
import { afs } from '../support/cli.js';
import { noise, tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';
import { createWorld, snapshot } from './world.js';

const fs = createService();
const textsOf = async (fs, url) =>
  Object.fromEntries(
    Object.entries(await snapshot(fs, url)).flatMap(([path, { content }]) => (content ? [[path, content]] : [])),
  );

/** The faker's S3 beside the real disk. */
async function diskAndS3() {
  const s3 = await fakeStores(new Memory(), { minPartSize: 16 })
    .find(({ key }) => key === 's3')
    .create({});
  const fs = createService({ retryDelay: 1 });
  fs.register('s3', () => s3);
  return fs;
}

describe('a store that keeps no times', () => {
  const SIZES = [
    ['in one part', 4],
    ['in several', 40],
  ];

  it.each(SIZES)('gets older content of the same size, %s, and only once', async (_, size) => {
    const fs = createFaker({ minPartSize: 16 });
    for (const root of ['/disk', 's3://b/from', 'gs://b/from', 'scp://h/from']) {
      const to = `s3://b/to-${root.slice(0, 2)}`;
      await fs.upload(`${root}/v1/f`, '1'.repeat(size), root.startsWith('s3') ? {} : { modified: new Date(1e12) });
      await fs.upload(`${root}/live/f`, '2'.repeat(size), root.startsWith('s3') ? {} : { modified: new Date(4e12) });
      await fs.sync(`${root}/live`, to);
      expect(await fs.sync(`${root}/live`, to), root).toMatchObject({ files: 0 });
      await fs.copy(`${root}/v1`, `${root}/live`);
      expect([await fs.sync(`${root}/live`, to), await fs.sync(`${root}/live`, to)], root).toMatchObject([
        { files: 1 },
        { files: 0 },
      ]);
      expect(await textsOf(fs, to)).toEqual({ f: '1'.repeat(size) });
    }
  });

  it('sees an old directory that is renamed or linked into place, and sends no file for a chmod', async () => {
    const fs = await diskAndS3();
    const [one, two] = ['1', '2'].map((digit) => ({ small: digit, large: digit.repeat(40) }));
    const root = tempDir();
    for (const [path, files] of Object.entries({ 'a/site': two, 'a/old': one, v2: two, v1: one, same: one }))
      diskTree(files, `${root}/${path}`);
    symlinkSync('v2', `${root}/current`);
    await delay(1100);
    const syncAll = () =>
      Promise.all(['a/site', 'current/', 'same'].map((from) => fs.sync(`${root}/${from}`, `s3://b/${from}`)));
    await syncAll();
    renameSync(`${root}/a/site`, `${root}/a/bad`);
    renameSync(`${root}/a/old`, `${root}/a/site`);
    rmSync(`${root}/current`);
    symlinkSync('v1', `${root}/current`);
    for (const name of ['small', 'large']) chmodSync(`${root}/same/${name}`, 0o600);
    expect(await syncAll()).toMatchObject([{ files: 2 }, { files: 2 }, { files: 0 }]);
  });

  it('gets an edit that is made while the upload is on its way', async () => {
    const { fs, hooks, content, calls } = testBucket();
    const from = diskTree({ state: 'old' });
    hooks.write = (next) => {
      if (calls('write').length === 1) writeFileSync(`${from}/state`, 'new');
      return delay(20).then(() => next());
    };
    await delay(20);
    await fs.sync(from, 'test://b/t');
    expect(String(content('t/state'))).toBe('new');
  });

  it('as a source, shows a second upload within one second', async () => {
    const fs = createFaker();
    for (const to of ['/disk', 'scp://h/d', 'gs://b/d']) {
      for (const text of ['one', 'two']) {
        await fs.upload('s3://b/from/f', text);
        await fs.sync('s3://b/from', to);
        expect(await textsOf(fs, to)).toEqual({ f: text });
      }
    }
  });
});

describe('data that is in use', () => {
  it('a file that vanishes is skipped, and its copy kept', async () => {
    const [from, to] = [diskTree({ a: '1', b: 'new', c: '3' }), diskTree({ b: 'older', extra: '' })];
    const skipped = [];
    const onObject = ({ action, object, reason }) =>
      action === 'skip' ? skipped.push([object.path, reason]) : rmSync(`${from}/b`, { force: true });
    expect(await fs.sync(from, to, { delete: true, concurrency: 1, onObject })).toMatchObject({
      files: 2,
      skipped: 1,
      deleted: 1,
    });
    expect([skipped, readTree(to)]).toEqual([[['b', 'vanished']], { a: '1', b: 'older', c: '3' }]);
  });

  /** Runs `change` during each read of a log of several chunks. */
  function liveLog(change) {
    const world = createWorld({ real: true });
    const data = noise(2_500_000);
    const from = diskTree({ log: data });
    world.hook = async (name, at, next) => {
      const result = await next();
      if (name === 'read' && `/${at.path}` === `${from}/log`) change(`${from}/log`);
      return result;
    };
    return { fs: world.fs, from, data };
  }

  it.each(['mem://h/to/', 'mem://h/a.tar/tar://localhost/'])('a log is copied to %s as far as it went', async (to) => {
    const { fs, from, data } = liveLog((log) => appendFileSync(log, 'more'));
    const events = [];
    await fs.sync(from, to, { onObject: ({ action, reason }) => events.push([action, reason]) });
    const copy = await fs.download(`${to}log`);
    expect([events, copy.subarray(0, data.length).equals(data), String(copy.subarray(data.length))]).toEqual([
      [['copy', 'growing']],
      true,
      expect.stringMatching(/^(more)*$/),
    ]);
  });

  it('but not if its start changes too, and a move keeps it', async () => {
    let round = 0;
    const rewritten = liveLog((log) => writeFileSync(log, noise(2_500_000 + ++round, round)));
    await expect(rewritten.fs.sync(rewritten.from, 'mem://h/to/')).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(await rewritten.fs.exists('mem://h/to/log')).toBe(false);
    const { fs, from, data } = liveLog((log) => appendFileSync(log, 'more'));
    await expect(fs.move(from, 'mem://h/to/')).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(statSync(`${from}/log`).size).toBeGreaterThan(data.length);
  });

  it('an archived object fails alone, and odd markers are passed over', async () => {
    const { fs, put, hooks } = testBucket();
    for (const key of ['t/./', 't/d//']) put(key, '');
    for (const key of ['t/a', 't/z']) put(key, key);
    hooks.read = (next, at) => (at.path === 't/a' ? fail('PRECONDITION_FAILED', { archived: true }) : next());
    const to = tempDir();
    await expect(fs.sync('test://b/t', to, { concurrency: 1 })).rejects.toMatchObject({
      code: 'INCOMPLETE',
      failures: [{ archived: true }],
    });
    expect(readTree(to)).toEqual({ 'd/': '', z: 't/z' });
  });
});

describe('for a user who must heed modes', () => {
  const DROP_RIGHTS = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : [];
  const sync = (...args) => {
    const [program, ...rest] = [...DROP_RIGHTS, process.execPath, 'dist/cli/main.js', 'sync', ...args];
    return spawnSync(program, rest, { encoding: 'utf8' });
  };
  const chmod = (mode, ...paths) => paths.map((path) => chmodSync(path, mode));

  it('read-only directories are written into and deleted from, and end as they should', () => {
    const old = diskTree({ 'kept/a': '1', 'gone/deep/a': '1' });
    const [from, to] = [diskTree({ 'kept/b': '2' }), `${tempDir()}/to`];
    const locked = [old, `${old}/kept`, `${old}/gone`, `${old}/gone/deep`, `${from}/kept`];
    chmod(0o555, ...locked);
    expect([sync(old, to), sync(from, to, '--delete')]).toMatchObject([{ status: 0 }, { status: 0 }]);
    expect([readTree(to), statSync(to).mode & 0o777, statSync(`${to}/kept`).mode & 0o777]).toEqual([
      { 'kept/b': '2' },
      0o555,
      0o555,
    ]);
    chmod(0o755, ...locked, to, `${to}/kept`);
  });

  it('an unreadable directory that only the destination has is passed over, and reported under delete', () => {
    const [from, to] = [diskTree({ a: '1' }), diskTree({ extra: '' })];
    mkdirSync(`${to}/lost+found`, 0);
    expect([sync(from, to), sync(from, to, '--delete')]).toMatchObject([
      { status: 0 },
      { status: 1, stderr: expect.stringContaining('lost+found') },
    ]);
    chmod(0o700, `${to}/lost+found`);
    expect(readTree(to)).toEqual({ a: '1', 'lost+found/': '' });
  });
});

describe('maxDelete', () => {
  const old = { a: '1', b: '2', 'd/c': '3', swapped: '4' };

  it.each([2, '74%'])('of %s lets no file go, and the new ones come', async (maxDelete) => {
    const [from, to] = [diskTree({ a: '1', new: 'x', 'swapped/f': 'x' }), diskTree(old)];
    for (const dryRun of [true, false]) {
      await expect(fs.sync(from, to, { delete: true, maxDelete, dryRun })).rejects.toMatchObject({
        code: 'LIMIT_EXCEEDED',
        option: 'maxDelete',
      });
    }
    expect(readTree(to)).toEqual({ ...old, new: 'x' });
  });

  it.each(['3', '75%'])('of %s is just enough', async (limit) => {
    const to = diskTree(old);
    expect(await afs(['sync', diskTree({ a: '1' }), to, '--delete', '--max-delete', limit])).toMatchObject({
      status: 0,
    });
    expect(readTree(to)).toEqual({ a: '1' });
  });

  it.each([-1, 1.5, '10', '101%', '%'])('refuses %j', (maxDelete) =>
    expect(fs.sync(tempDir(), tempDir(), { maxDelete })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' }),
  );
});

describe('backup', () => {
  it.each([
    ['a directory', (from, to) => [from, to]],
    ['one file', (from, to) => [`${from}/f`, `${to}/f`]],
    ['one object', (_, to) => ['test://b/from/f', `${to}/f`]],
    ['changed files', (from, to) => [from, to, { modify: replace({ new: 'newer' }) }]],
    ['a tar', (from, to) => [`${from}.tar/tar://localhost/`, to]],
    ['files into a zip', (from, to) => [from, `${to}.zip/zip://localhost/`]],
    ['files into a bucket', (from) => [from, 'test://b/to']],
  ])('keeps the originals when a copy of %s is repeated', async (_, sides) => {
    const { fs } = testBucket();
    const root = diskTree({ 'from/f': 'new', 'to/f': 'old' });
    for (const dest of [`${root}/from.tar/tar://localhost/`, 'test://b/from']) await fs.copy(`${root}/from`, dest);
    for (const dest of [`${root}/to.zip/zip://localhost/`, 'test://b/to']) await fs.copy(`${root}/to`, dest);
    const [from, to, options] = sides(`${root}/from`, `${root}/to`);
    const backup = tempDir();
    for (let run = 0; run < 2; run++) {
      expect(await fs.copy(from, to, { ...options, backup })).toMatchObject({ files: 1 });
      expect(readTree(backup)).toEqual({ f: 'old' });
    }
    await fs.copy(diskTree({ f: 'end' }), to.replace(/\/f$/, ''), { backup });
    expect(readTree(backup)).toEqual({ f: options ? 'newer' : 'new' });
  });

  const old = { same: '1', changed: 'old', 'd/gone': 'gone', 'swapped/f': 'under', 'empty/': '', link: '-> same' };

  it('gets what a sync replaces or deletes, as it was', async () => {
    const [from, to, backup] = [
      diskTree({ same: '1', changed: 'newer', swapped: 'file' }),
      diskTree(old),
      `${tempDir()}/b`,
    ];
    for (const path of [`${from}/same`, `${to}/same`, `${to}/changed`]) utimesSync(path, 1000, 1000);
    await fs.sync(from, to, { delete: true, backup, dryRun: true });
    expect(await fs.exists(backup)).toBe(false);
    await fs.sync(from, to, { delete: true, backup, mode: 0o600 });
    expect([readTree(backup), readTree(to)]).toEqual([{ ...old, same: undefined }, readTree(from)]);
    expect(statSync(`${backup}/changed`)).toMatchObject({ mtimeMs: 1e6, mode: statSync(`${from}/changed`).mode });
  });

  it('works for one file, and for each of several sources of the command', async () => {
    const [from, to, backup] = [diskTree({ f: 'new', 'd/f': 'new' }), diskTree({ f: 'one', 'd/f': 'two' }), tempDir()];
    expect(await afs(['mv', `${from}/f`, `${from}/d`, to, '--backup-dir', backup])).toMatchObject({ status: 0 });
    expect([readTree(backup), readTree(to)]).toEqual([
      { f: 'one', 'd/f': 'two' },
      { f: 'new', 'd/f': 'new' },
    ]);
  });

  it('keeps the original of a path that an archive holds twice, and moves an older kind aside', async () => {
    const [from, to, backup] = [diskTree({ 'd/f': 'one' }), diskTree({ 'd/f': 'original' }), diskTree({ d: 'older' })];
    for (const mode of ['-cf', '-rf']) spawnSync('tar', [mode, 'a.tar', 'd/f'], { cwd: from });
    expect(await fs.copy(`${from}/a.tar`, to, { extract: true, backup })).toMatchObject({ files: 2 });
    expect(Object.values(readTree(backup)).sort()).toEqual(['older', 'original']);
  });

  it('keeps in place what it cannot take', async () => {
    const to = diskTree({ link: '-> nowhere' });
    await expect(testBucket().fs.sync(tempDir(), to, { delete: true, backup: 'test://b/old' })).rejects.toMatchObject({
      code: 'UNSUPPORTED',
    });
    expect(readTree(to)).toEqual({ link: '-> nowhere' });
  });

  it('replaces only the version that it has taken', async () => {
    const { fs, put, hooks, content } = testBucket();
    put('t/a', 'old');
    hooks.write = (next, at) => (at.path === 'old/a' ? put('t/a', 'theirs') && next() : next());
    await expect(fs.copy(diskTree({ a: 'new' }), 'test://b/t', { backup: 'test://b/old' })).rejects.toMatchObject({
      code: 'PRECONDITION_FAILED',
    });
    expect(String(content('t/a'))).toBe('theirs');
  });

  it('does not replace a file that came after it found none', async () => {
    const { fs, put, hooks, content } = testBucket();
    hooks.write = (next, at) => (at.path === 't/a' ? put('t/a', 'theirs') && next() : next());
    await expect(fs.copy(diskTree({ a: 'new' }), 'test://b/t', { backup: 'test://b/old' })).rejects.toMatchObject({
      code: 'ALREADY_EXISTS',
    });
    expect(String(content('t/a'))).toBe('theirs');
  });

  it('deletes only the version that it has taken', async () => {
    const { fs, put, hooks, content } = testBucket();
    put('t/a', 'old');
    hooks.write = (next, at) => (at.path === 'old/a' ? put('t/a', 'theirs') && next() : next());
    await expect(fs.sync(tempDir(), 'test://b/t', { delete: true, backup: 'test://b/old' })).rejects.toMatchObject({
      code: 'SOURCE_CHANGED',
    });
    expect([content('t/a'), content('old/a')].map(String)).toEqual(['theirs', 'old']);
  });

  it('must lie apart from both sides, under any name', async () => {
    const world = createWorld({ real: true });
    const files = { 'from/a': 'newer', 'to/a': 'old' };
    const root = diskTree(files);
    for (const backup of [`${root}/to`, `${root}/to/old`, `${root}/from`, root, `${await world.mount(`${root}/`)}to`]) {
      await expect(world.fs.sync(`${root}/from`, `${root}/to`, { backup }), backup).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
      });
    }
    expect(readTree(root)).toEqual(files);
  });
});

describe('diff', () => {
  async function sides() {
    const from = diskTree({ same: '1', size: '22', content: 'a', mode: '', 'new/f': '', 'empty/': '', kind: '' });
    const to = diskTree({ same: '1', size: '2', content: 'b', mode: '', 'gone/f': '', 'kind/f': '' });
    for (const root of [from, to])
      for (const path of ['same', 'content', 'mode']) utimesSync(`${root}/${path}`, 1000, 1000);
    chmodSync(`${to}/mode`, 0o600);
    return [from, to];
  }
  const linesOf = async (...args) =>
    (await toArray(fs.diff(...args))).map(({ status, path }) => `${status} ${path}`).sort();

  it('names what is missing, changed and extra', async () => {
    const [from, to] = await sides();
    expect(await linesOf(from, to)).toEqual([
      'changed kind',
      'changed mode',
      'changed size',
      'extra gone/f',
      'extra kind/f',
      'missing empty',
      'missing new/f',
    ]);
    expect(await linesOf(from, to, { compare: 'content', match: '{same,content}' })).toEqual(['changed content']);
    expect(await toArray(fs.diff(`${from}/size`, `${to}/size`))).toMatchObject([
      { path: 'size', source: { size: 2 }, dest: { size: 1 } },
    ]);
    expect(await linesOf(from, from)).toEqual([]);
  });

  it('goes no further than it is asked, and fails as a sync would', async () => {
    const { fs, put, calls } = testBucket({ pageSize: 100 });
    for (let index = 0; index < 5000; index++) put(`t/${index}`, '');
    for await (const _ of fs.diff('test://b/t/', tempDir())) break;
    expect(calls('list').length).toBeLessThan(30);
    await expect(toArray(fs.diff('test://b/typo/', tempDir()))).rejects.toMatchObject({
      code: 'NOT_FOUND',
      operation: 'diff',
    });
  });

  it('as a command, exits with 1 if there is any', async () => {
    const [from, to] = await sides();
    expect(await afs(['diff', from, to, '--include', 'size'])).toMatchObject({ status: 1, stdout: 'changed size\n' });
    expect(await afs(['diff', from, to, '--include', 'same'])).toMatchObject({ status: 0, stdout: '' });
  });
});
