import { spawnSync } from 'node:child_process';
import * as disk from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { newToken, thisProcess } from '../../managers/file/owner.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { isTemporaryName, lockName } from '../../src/core/staging-name.js';
import { sha256, tempDir } from '../support/files.js';
import { callWith, failWith, managerWith, tree } from './support.js';

const DATA = Buffer.from('123456789abcdefghijk');
const text = (path) => disk.readFileSync(path, 'utf8');
const spans = ({ present }) => present.map(({ start, end }) => `${start}-${end}`).join();
const fill = (file, start, end) => file.writeAt(start, [DATA.subarray(start, end)]);

function stage(path, { source = 'source', manager = managerWith(), ...fields } = {}) {
  return manager.stage(parseUrl(path), callWith({ size: DATA.length, resume: { source }, ...fields }));
}

/** A download of `a` that stopped with three runs written. */
async function interrupted(options) {
  const dir = tempDir();
  const file = await stage(`${dir}/a`, options);
  await fill(file, 15, 20);
  await fill(file, 0, 5);
  await fill(file, 5, 9);
  await file.abort(true);
  return { dir, path: `${dir}/a` };
}

/** Writes what is missing and commits, checking the content. Resolves to what was there already. */
async function finish(file, path) {
  for (let offset = 0; offset < DATA.length; offset++) {
    if (!file.present.some(({ start, end }) => offset >= start && offset < end)) await fill(file, offset, offset + 1);
  }
  expect(String(await buffer(file.readBack()))).toBe(String(DATA));
  await file.commit();
  expect(text(path)).toBe(String(DATA));
  return spans(file);
}

describe('the record', () => {
  const header = { format: 'afs-partial', version: 1, source: sha256('source'), size: 20 };
  const version1 = `${JSON.stringify(header)}\n{"offset":0,"length":9,"crc32":${0xcbf43926}}\n`;

  it('is written as documented', async () => {
    const dir = tempDir();
    const file = await stage(`${dir}/a`);
    await file.writeAt(0, [DATA.subarray(0, 4), Buffer.alloc(0), DATA.subarray(4, 9)]);
    await file.abort(true);
    const record = version1.replace('\n', `\n{"inode":"${disk.statSync(`${dir}/a.partial`, { bigint: true }).ino}"}\n`);
    expect([tree(dir), text(`${dir}/a.partial.afs`)]).toEqual([['a.partial', 'a.partial.afs'], record]);
  });

  it.each([
    ['of version 1', version1, '0-9'],
    ['with lines that make no sense', `${version1}null\n{"offset":"1"}\n{"offset":9,"length":1e9,"crc32":0}\n`, '0-9'],
    ['of a later version', version1.replace('"version":1', '"version":2'), ''],
  ])('is read %s', async (_, record, expected) => {
    const path = `${tempDir()}/a`;
    disk.writeFileSync(`${path}.partial`, '123456789');
    disk.writeFileSync(`${path}.partial.afs`, record);
    expect(await finish(await stage(path), path)).toBe(expected);
  });

  it('goes on after a torn line', async () => {
    const { path } = await interrupted();
    disk.truncateSync(`${path}.partial.afs`, disk.statSync(`${path}.partial.afs`).size - 6);
    const second = await stage(path);
    expect(spans(second)).toBe('0-5,15-20');
    await fill(second, 10, 12);
    await second.abort(true);
    expect(await finish(await stage(path), path)).toBe('0-5,10-12,15-20');
  });
});

describe('a partial file', () => {
  it.each([
    ['untouched', () => {}, '0-9,15-20'],
    ['edited', (partial) => disk.writeFileSync(partial, 'X', { flag: 'r+' }), '5-9,15-20'],
    ['cut short', (partial) => disk.truncateSync(partial, 17), '0-9'],
    ['grown', (partial) => disk.appendFileSync(partial, 'more'), '0-9,15-20'],
    ['deleted', (partial) => disk.rmSync(partial), ''],
  ])('gives only its right ranges when %s, and leaves nothing behind', async (_, change, expected) => {
    const { dir, path } = await interrupted();
    change(`${path}.partial`);
    expect(await finish(await stage(path), path)).toBe(expected);
    expect(tree(dir)).toEqual(['a']);
  });

  it('starts again for another source', async () => {
    const { dir, path } = await interrupted();
    expect(await finish(await stage(path, { source: 'changed' }), path)).toBe('');
    expect(tree(dir)).toEqual(['a']);
  });

  it('resumes a file that will be read-only', async () => {
    const attributes = { mode: 0o400 };
    const { path } = await interrupted({ attributes });
    expect(await finish(await stage(path, { attributes }), path)).toBe('0-9,15-20');
    expect(disk.statSync(path).mode & 0o777).toBe(0o400);
  });

  it.each([
    ['symbolic', disk.symlinkSync],
    ['hard', disk.linkSync],
  ])('is not written through a %s link', async (_, link) => {
    const { dir, path } = await interrupted();
    disk.renameSync(`${path}.partial`, `${dir}/other`);
    link(`${dir}/other`, `${path}.partial`);
    const before = text(`${dir}/other`);
    expect(await finish(await stage(path), path)).toBe('');
    expect(text(`${dir}/other`)).toBe(before);
  });

  it.each(
    ['a.partial', 'a.partial.afs', 'a.partial.afslock'].flatMap((name) => [
      [name, 'theirs'],
      [name, ''],
    ]),
  )("leaves someone else's %s that holds %j alone, and still resumes", async (name, content) => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/${name}`, content);
    const first = await stage(`${dir}/a`);
    await fill(first, 0, 5);
    await first.abort(true);
    expect(tree(dir).filter(isTemporaryName)).toHaveLength(name.endsWith('lock') ? 0 : 2);
    expect(await finish(await stage(`${dir}/a`), `${dir}/a`)).toBe('0-5');
    expect([tree(dir), text(`${dir}/${name}`)]).toEqual([['a', name], content]);
  });

  it('goes on under the spare name once the usual one is free', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a.partial`, 'theirs');
    const first = await stage(`${dir}/a`);
    await fill(first, 0, 5);
    await first.abort(true);
    disk.rmSync(`${dir}/a.partial`);
    expect([await finish(await stage(`${dir}/a`), `${dir}/a`), tree(dir)]).toEqual(['0-5', ['a']]);
  });

  describe.each(['source', 'changed'])('beside the record of %s', (source) => {
    it.each([
      ['written over ours', 'theirs', false],
      ['emptied', '', false],
      ['that starts as ours did', '12345 and then their own', true],
    ])('is left alone if it is a file %s', async (_, content, isNew) => {
      const { dir, path } = await interrupted();
      disk.writeFileSync(isNew ? `${dir}/new` : `${path}.partial`, content);
      if (isNew) disk.renameSync(`${dir}/new`, `${path}.partial`);
      expect(await finish(await stage(path, { source }), path)).toBe('');
      expect([tree(dir), text(`${path}.partial`)]).toEqual([['a', 'a.partial'], content]);
    });
  });

  it.each(['commit', 'abort'])('spares a file that takes its name in the last moment of the %s', async (end) => {
    const dir = tempDir();
    let landed = false;
    const rename = (real, { path }) => {
      if (path === `${dir}/a.partial` && !landed) {
        disk.rmSync(path);
        disk.writeFileSync(path, 'theirs');
        landed = true;
      }
      return real();
    };
    const file = await stage(`${dir}/a`, { manager: managerWith({ fs: { rename } }) });
    await fill(file, 0, 20);
    if (end === 'commit') await expect(file.commit()).rejects.toMatchObject({ uploadLost: true });
    await file.abort(false);
    expect([tree(dir), text(`${dir}/a.partial`)]).toEqual([['a.partial'], 'theirs']);
  });

  it('stays to be resumed if its commit is refused', async () => {
    const dir = tempDir();
    const file = await stage(`${dir}/a`, { ifAbsent: true });
    await fill(file, 0, 20);
    disk.writeFileSync(`${dir}/a`, 'theirs');
    await expect(file.commit()).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    await file.abort(true);
    expect([await finish(await stage(`${dir}/a`), `${dir}/a`), tree(dir)]).toEqual(['0-20', ['a']]);
  });

  it('is not committed or removed once another file has its name', async () => {
    const dir = tempDir();
    const file = await stage(`${dir}/a`);
    await fill(file, 0, 20);
    await managerWith().write(parseUrl(`${dir}/a.partial`), Buffer.from('theirs'), callWith());
    await expect(file.commit()).rejects.toMatchObject({ uploadLost: true });
    await file.abort(true);
    expect([tree(dir), text(`${dir}/a.partial`)]).toEqual([['a.partial'], 'theirs']);
  });

  it('is not committed if it was cut short meanwhile', async () => {
    const dir = tempDir();
    const file = await stage(`${dir}/a`);
    await fill(file, 0, 10);
    disk.truncateSync(`${dir}/a.partial`, 3);
    await expect(file.commit()).rejects.toMatchObject({ uploadLost: true });
    await file.abort(false);
    expect(tree(dir)).toEqual([]);
  });

  it('goes with its parents when it is not kept, or holds nothing', async () => {
    const dir = tempDir();
    const written = await stage(`${dir}/p/a`);
    await fill(written, 0, 5);
    await written.abort(false);
    await (await stage(`${dir}/q/a`)).abort(true);
    const manager = managerWith({ file: { write: failWith('ENOSPC') } });
    await expect(stage(`${dir}/r/a`, { manager })).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    expect(tree(dir)).toEqual([]);
  });

  it('takes the spare name when the name is too long', async () => {
    const [dir, name] = [tempDir(), 'n'.repeat(250)];
    await finish(await stage(`${dir}/${name}`), `${dir}/${name}`);
    expect(tree(dir)).toEqual([name]);
  });
});

describe.each(['the lock', 'the lock of release 0.1.0'])('%s', (kind) => {
  const endedPid = () => spawnSync(process.execPath, ['-v']).pid;

  /** An interrupted download whose lock names this process, but for `changes`. */
  async function lockedBy(changes, ageSeconds = 0) {
    const { dir, path } = await interrupted();
    const owner = { ...(await thisProcess()), ...changes };
    const isOld = kind !== 'the lock';
    const lock = isOld ? `${path}.partial.afslock` : `${dir}/${lockName('a', 'download')}/${newToken(owner)}`;
    if (isOld) disk.writeFileSync(lock, `\n${JSON.stringify({ ...owner, turn: 1, token: 'token' })}`);
    else disk.mkdirSync(lock, { recursive: true });
    disk.utimesSync(lock, new Date(), new Date(Date.now() - ageSeconds * 1000));
    return { dir, path };
  }

  it.skipIf(process.platform !== 'linux').each([
    ['is alive but silent', {}, 3600, false],
    ['had a pid that is now reused', { started: '1' }, 0, true],
    ['ran before a restart', { boot: 'earlier' }, 0, true],
    ['is at work on another host', { host: 'elsewhere', started: '1' }, 5, false],
    ['is at work in another container', { pidNamespace: 'other', started: '1' }, 5, false],
    ['has gone silent on another host', { host: 'elsewhere' }, 120, true],
  ])('whose owner %s', async (_, changes, age, takenOver) => {
    const { path } = await lockedBy(changes, age);
    expect(await finish(await stage(path), path)).toBe(takenOver ? '0-9,15-20' : '');
  });

  it('goes to just one of many that find its owner dead', async () => {
    const { dir, path } = await lockedBy({ pid: endedPid() });
    const files = await Promise.all(Array.from({ length: 12 }, () => stage(path)));
    expect(files.map(spans).filter(Boolean)).toEqual(['0-9,15-20']);
    await Promise.all(files.map((file) => file.abort(false)));
    expect(tree(dir)).toEqual([]);
  });
});

it('sends a second download to a private file, and both finish', async () => {
  const { dir, path } = await interrupted();
  const [first, second] = [await stage(path), await stage(path)];
  expect([await finish(second, path), await finish(first, path)]).toEqual(['', '0-9,15-20']);
  expect(tree(dir)).toEqual(['a']);
});
