import * as disk from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { noise, tempDir } from '../support/files.js';
import { callWith, failWith, managerWith, serviceWith, tree } from './support.js';

const fs = createService();
const text = (path) => disk.readFileSync(path, 'utf8');
const hasOtherDevice = disk.existsSync('/dev/shm') && disk.statSync('/dev/shm').dev !== disk.statSync(tmpdir()).dev;

it('renames within a device', async () => {
  const dir = tempDir();
  await fs.upload(`${dir}/src/a`, 'x');
  const { ino } = disk.statSync(`${dir}/src/a`);
  await fs.move(`${dir}/src`, `${dir}/p/dst`);
  await fs.move(`${dir}/p/dst/a`, `${dir}/b`);
  expect(disk.statSync(`${dir}/b`).ino).toBe(ino);
});

it.skipIf(!hasOtherDevice)('moves a tree to another device, with its links, modes and times', async () => {
  const dir = tempDir();
  const other = disk.mkdtempSync('/dev/shm/afs-test-');
  onTestFinished(() => disk.rmSync(other, { recursive: true }));
  const [data, modified] = [noise(3 << 20), new Date('2020-01-02T03:04:05.678Z')];
  await fs.upload(`${dir}/src/d/large`, data, { mode: 0o751, modified });
  disk.mkdirSync(`${dir}/src/empty`);
  disk.symlinkSync('missing', `${dir}/src/dangling`);
  await fs.move(`${dir}/src`, `${other}/p/dst`);
  expect(tree(dir)).toEqual([]);
  expect(tree(`${other}/p/dst`)).toEqual(['d', 'd/large', 'dangling', 'empty']);
  expect(disk.readlinkSync(`${other}/p/dst/dangling`)).toBe('missing');
  expect(disk.statSync(`${other}/p/dst/d/large`)).toMatchObject({ mode: 0o100751, mtime: modified });
  await fs.move(`${other}/p/dst/d/large`, `${dir}/back`);
  expect(disk.readFileSync(`${dir}/back`).equals(data)).toBe(true);
  expect(tree(`${other}/p/dst/d`)).toEqual([]);
});

describe('a move that must copy', () => {
  const rename = (real, { path }) => (path.endsWith('.tmp') ? real() : failWith('EXDEV')());

  it('keeps its source if the copy cannot be flushed', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'only copy');
    const failing = serviceWith({ fs: { rename }, file: { sync: failWith('EIO') } });
    await expect(failing.move(`${dir}/a`, `${dir}/p/b`)).rejects.toThrow(/input\/output/);
    expect(tree(dir)).toEqual(['a']);
  });

  it('keeps a source that changed after it was copied', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'copied');
    const sync = async () => disk.writeFileSync(`${dir}/a`, 'written since');
    const move = serviceWith({ fs: { rename }, file: { sync } }).move(`${dir}/a`, `${dir}/b`);
    await expect(move).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    expect(text(`${dir}/a`)).toBe('written since');
  });
});

describe('two names for one file', () => {
  it('leaves one of two hard links', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'only copy');
    disk.linkSync(`${dir}/a`, `${dir}/b`);
    await fs.move(`${dir}/a`, `${dir}/b`);
    expect([tree(dir), text(`${dir}/b`)]).toEqual([['b'], 'only copy']);
  });

  it.each([1, 2])('changes the case of a file with %i links on a disk that folds case', async (links) => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a.bin`, 'only copy');
    if (links > 1) disk.linkSync(`${dir}/a.bin`, `${tempDir()}/elsewhere`);
    const stored = (path) => {
      const name = disk.readdirSync(dirname(path)).find((each) => each.toLowerCase() === basename(path).toLowerCase());
      return name ? `${dirname(path)}/${name}` : path;
    };
    const folding = (_, { real, args: [path, ...rest] }) => real(stored(path), ...rest);
    const manager = managerWith({ fs: { lstat: folding, unlink: folding, rename: folding } });
    expect(await manager.move(parseUrl(`${dir}/a.bin`), parseUrl(`${dir}/A.bin`))).toBe(true);
    expect([tree(dir), text(`${dir}/A.bin`)]).toEqual([['A.bin'], 'only copy']);
  });

  it('sees through links that a destination is the source', async () => {
    const dir = tempDir();
    await fs.upload(`${dir}/d/a`, 'only copy');
    disk.symlinkSync('d', `${dir}/alias`);
    await expect(fs.move(`${dir}/d/a`, `${dir}/alias/a`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(fs.move(`${dir}/d`, `${dir}/alias/new/sub`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(fs.copy(`${dir}/alias/`, `${dir}/d`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(tree(`${dir}/d`)).toEqual(['a']);
  });

  it('does not move a link onto the file that it points to', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'only copy');
    disk.symlinkSync('a', `${dir}/link`);
    await expect(fs.move(`${dir}/link`, `${dir}/a`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(fs.copy(`${dir}/link`, `${dir}/a`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(text(`${dir}/a`)).toBe('only copy');
  });

  it('identifies a place through dangling links, and refuses a loop', async () => {
    const dir = tempDir();
    disk.mkdirSync(`${dir}/x/y`, { recursive: true });
    disk.symlinkSync('x/y', `${dir}/deep`);
    disk.symlinkSync('deep/../missing', `${dir}/dangling`);
    disk.symlinkSync('loop', `${dir}/loop`);
    const identify = (path, follow) => managerWith().identify(parseUrl(`${dir}/${path}`), callWith({ follow }));
    expect(await identify('dangling', false)).toBe(`file:${dir}/dangling`);
    expect(await identify('dangling', true)).toBe(`file:${dir}/x/missing`);
    expect(await identify('dangling/a/b/', false)).toBe(`file:${dir}/x/missing/a/b`);
    await expect(identify('loop/a', false)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});
