import { execFile, spawnSync } from 'node:child_process';
import * as disk from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { newToken, thisProcess } from '../../managers/file/owner.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { isTemporaryName, lockName } from '../../src/core/staging-name.js';
import { tempDir } from '../support/files.js';
import { callWith, failWith, managerWith, serviceWith, tree } from './support.js';

const fs = createService();
const text = (path) => disk.readFileSync(path, 'utf8');

async function setUp() {
  const dir = tempDir();
  const path = `${dir}/a`;
  return { dir, path, version: (await fs.upload(path, 'old')).version };
}

async function remove(path, target, calls = {}) {
  const [error] = await managerWith(calls).delete([{ at: parseUrl(path), type: 'file', ...target }], callWith());
  return error?.code;
}

it('loses no update between processes that spell the path differently', async () => {
  const dir = tempDir();
  await fs.upload(`${dir}/real/counter`, '0');
  disk.symlinkSync('real', `${dir}/alias`);
  const script = `
    const [library, path] = process.argv.slice(1);
    const fs = (await import(library)).createService();
    for (let done = 0; done < 40; ) {
      try {
        const seen = await fs.stat(path);
        await fs.upload(path, String(Number(await fs.download(seen)) + 1), { ifVersion: seen.version });
        done++;
      } catch (error) {
        if (!['PRECONDITION_FAILED', 'SOURCE_CHANGED'].includes(error.code)) throw error;
      }
    }`;
  const library = new URL('../../dist/index.js', import.meta.url).href;
  const count = (name) =>
    promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, library, `${dir}/${name}/counter`]);
  await Promise.all(['real', 'alias', 'real'].map(count));
  expect([text(`${dir}/real/counter`), tree(`${dir}/real`)]).toEqual(['120', ['counter']]);
});

describe('a holder that is paused until it loses the lock', () => {
  /** Before the holder's rename number `step`, another writer finds it silent, and writes by another spelling. */
  function overtakenAt(step, { dir, version }) {
    const alias = `${tempDir()}/alias`;
    disk.symlinkSync(dir, alias);
    let renames = 0;
    const rename = async (real, { args }) => {
      if (++renames === step) {
        disk.utimesSync(dirname(args.find((path) => path.includes('.lock/'))), 1, 1);
        await fs.upload(`${alias}/a`, 'acknowledged', { ifVersion: version });
      }
      return real();
    };
    return { fs: { rename } };
  }

  it.each([1, 2])('cannot write, before rename %i', async (step) => {
    const file = await setUp();
    const late = serviceWith(overtakenAt(step, file)).upload(file.path, 'late', { ifVersion: file.version });
    await expect(late).rejects.toMatchObject({ code: 'PRECONDITION_FAILED' });
    expect([tree(file.dir), text(file.path)]).toEqual([['a'], 'acknowledged']);
  });

  it('cannot delete', async () => {
    const file = await setUp();
    expect(await remove(file.path, { version: file.version }, overtakenAt(1, file))).toBe('SOURCE_CHANGED');
    expect([tree(file.dir), text(file.path)]).toEqual([['a'], 'acknowledged']);
  });
});

describe('the lock of a killed process', () => {
  async function abandoned() {
    const file = await setUp();
    const token = newToken({ ...(await thisProcess()), pid: spawnSync(process.execPath, ['-v']).pid });
    const holder = `${file.dir}/${lockName('A', 'commit')}/${token}`;
    disk.mkdirSync(holder, { recursive: true });
    disk.writeFileSync(`${holder}/.afs-slot`, 'never committed');
    return file;
  }

  it('goes with the next conditional write', async () => {
    const { dir, path, version } = await abandoned();
    await fs.upload(path, 'new', { ifVersion: version });
    expect([tree(dir), text(path)]).toEqual([['a'], 'new']);
  });

  it('is set aside if it cannot be emptied', async () => {
    const { dir, path, version } = await abandoned();
    const [theirs] = disk.readdirSync(`${dir}/${lockName('a', 'commit')}`);
    const rmdir = (real, { path }) => (path.endsWith(theirs) ? failWith('EACCES')() : real());
    await serviceWith({ fs: { rmdir } }).upload(path, 'new', { ifVersion: version });
    expect([disk.readdirSync(dir).filter((name) => !isTemporaryName(name)), text(path)]).toEqual([['a'], 'new']);
  });

  it('is neither listed nor copied, and goes with its directory', async () => {
    const [{ dir }, copy] = [await abandoned(), tempDir()];
    expect((await fs.list(dir, { recursive: true })).map(({ path }) => path)).toEqual(['a']);
    await fs.copy(`${dir}/`, `${copy}/`);
    await fs.delete(dir, { recursive: true });
    expect([tree(copy), disk.existsSync(dir)]).toEqual([['a'], false]);
  });
});

it('leaves a file that has the name of the lock, and says so', async () => {
  const { dir, path, version } = await setUp();
  const name = lockName('a', 'commit');
  disk.writeFileSync(`${dir}/${name}`, 'theirs');
  await expect(fs.upload(path, 'new', { ifVersion: version })).rejects.toThrow(name);
  expect([text(`${dir}/${name}`), text(path), (await fs.list(dir)).length]).toEqual(['theirs', 'old', 2]);
});

it('writes and deletes on a disk that renames only within a directory', async () => {
  const { dir, path, version } = await setUp();
  const rename = (real, { args: [from, to] }) => (dirname(from) === dirname(to) ? real() : failWith('EXDEV')());
  const written = await serviceWith({ fs: { rename } }).upload(path, 'new', { ifVersion: version });
  expect([tree(dir), text(path)]).toEqual([['a'], 'new']);
  expect([await remove(path, { version: written.version }, { fs: { rename } }), tree(dir)]).toEqual([undefined, []]);
});

it('takes no lock for a write with no condition', async () => {
  const { path } = await setUp();
  await serviceWith({ fs: { mkdir: failWith('EIO') } }).upload(path, 'new');
  expect(text(path)).toBe('new');
});

it('repeats no version in conditional writes that all give one time', async () => {
  let { path, version } = await setUp();
  const [versions, modified] = [new Set(), new Date(1_700_000_000_000)];
  for (let count = 0; count < 30; count++) {
    const written = await fs.upload(path, 'new', { ifVersion: version, modified });
    expect(written.modified).toEqual(modified);
    version = written.version;
    versions.add(version.slice(version.indexOf('-')));
  }
  expect(versions.size).toBe(30);
});

describe('a delete', () => {
  it.each([
    ['a file', 'a directory', (path) => disk.mkdirSync(path), { type: 'file' }],
    ['a link', 'a file', (path) => disk.writeFileSync(path, 'data'), { type: 'symlink' }],
    ['a link', 'a directory', (path) => disk.mkdirSync(path), { type: 'symlink' }],
    ['a directory', 'a link to a file', (path) => disk.symlinkSync(process.execPath, path), { type: 'directory' }],
    ['a version', 'a dangling link', (path) => disk.symlinkSync('missing', path), { version: '1-1-1' }],
  ])('of %s that is now %s fails, and leaves that', async (_, __, make, target) => {
    const dir = tempDir();
    make(`${dir}/a`);
    expect(await remove(`${dir}/a`, target)).toBe(target.version ? 'SOURCE_CHANGED' : 'PRECONDITION_FAILED');
    expect(tree(dir)).toEqual(['a']);
  });

  it('of a version spares what another program saves after the check', async () => {
    const { dir, path, version } = await setUp();
    const rename = (real, call) => {
      if (call.path === path) disk.writeFileSync(path, 'saved since');
      return real();
    };
    expect(await remove(path, { version }, { fs: { rename } })).toBe('SOURCE_CHANGED');
    expect([tree(dir), text(path)]).toEqual([['a'], 'saved since']);
  });

  it('of a version works on a full disk', async () => {
    const { dir, path, version } = await setUp();
    expect([await remove(path, { version }, { fs: { mkdir: failWith('ENOSPC') } }), tree(dir)]).toEqual([
      undefined,
      [],
    ]);
  });
});

it('keeps a file that takes the name of a hard link while that is moved onto its twin', async () => {
  const { dir, path } = await setUp();
  disk.linkSync(path, `${dir}/b`);
  const rename = (real, { args: [, to] }) => {
    if (to.includes('/afs-renaming-')) {
      disk.rmSync(path);
      disk.writeFileSync(path, 'saved since');
    }
    return real();
  };
  await managerWith({ fs: { rename } }).move(parseUrl(path), parseUrl(`${dir}/b`));
  expect([tree(dir), text(`${dir}/b`)]).toEqual([['b'], 'saved since']);
});
