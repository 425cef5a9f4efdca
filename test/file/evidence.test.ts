import * as disk from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Volume } from 'memfs';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { DISK_CAPABILITIES } from '../../managers/file/manager.js';
import { createMemManager } from '../../managers/mem/manager.js';
import { compareKeys } from '../../src/core/order.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { noise, tempDir } from '../support/files.js';
import { callWith, failWith, managerWith } from './support.js';

function onDisk() {
  const dir = tempDir();
  return { manager: managerWith(), system: disk, dir, at: (name) => parseUrl(`${dir}/${name}`) };
}

function inMemory(disguise = {}) {
  const volume = new Volume();
  const manager = createMemManager({ volume }, disguise);
  return { manager, system: volume, dir: '', at: (name) => parseUrl(`mem://localhost/${name}`) };
}

describe.each([
  ['on disk', onDisk],
  ['in memory', inMemory],
])('%s', (_, setUp) => {
  it('gives the ctime in stat, list and read, whatever the modification time', async () => {
    const { manager, system, dir, at } = setUp();
    system.mkdirSync(`${dir}/d`);
    system.writeFileSync(`${dir}/f`, 'x');
    for (const name of ['d', 'f']) system.utimesSync(`${dir}/${name}`, 1, 1);
    const { entries } = await manager.list(at(''), callWith());
    for (const { path, changed } of entries) {
      expect(Math.abs(changed - system.statSync(`${dir}/${path}`).ctimeMs)).toBeLessThan(1);
      expect((await manager.stat(at(path), callWith())).changed).toEqual(changed);
    }
    expect((await manager.read(at('f'), callWith())).entry.changed).toEqual(entries[1].changed);
  });

  it('lists in the order of keys, across pages', async () => {
    const { manager, system, dir, at } = setUp();
    const names = ['\u{1f600}', '\uff21', '\ufffd', 'a', 'a-', 'B'].flatMap((start) =>
      Array.from({ length: 200 }, (_, index) => start + index),
    );
    for (const name of names) system.writeFileSync(`${dir}/${name}`, '');
    const listed = [];
    let cursor: string | undefined;
    do {
      const page = await manager.list(at(''), callWith({ cursor }));
      listed.push(...page.entries.map(({ path }) => path));
      cursor = page.cursor;
    } while (cursor);
    expect(listed).toEqual(names.sort(compareKeys));
  });

  it('sets attributes, never through a link and never by creating', async () => {
    const { manager, system, dir, at } = setUp();
    const set = (name, attributes) => manager.setAttributes(at(name), callWith({ attributes }));
    system.writeFileSync(`${dir}/f`, 'x');
    system.symlinkSync('f', `${dir}/link`);
    await set('f', { mode: 0o200, modified: new Date(5000) });
    await set('f', { mode: 0o640 });
    await set('link', { mode: 0o777, modified: new Date(9000) });
    expect(await manager.stat(at('f'), callWith())).toMatchObject({ size: 1, mode: 0o640, modified: new Date(5000) });
    expect(await manager.stat(at('link'), callWith())).toMatchObject({ modified: new Date(9000) });
    await expect(set('none', { mode: 0o600 })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect(system.readdirSync(`${dir}/`).sort()).toEqual(['f', 'link']);
  });
});

it('keeps the ctime out of public objects', async () => {
  const [fs, dir] = [createService(), tempDir()];
  const objects = [await fs.upload(`${dir}/a`, 'x'), await fs.stat(dir), ...(await fs.list(dir))];
  for (const object of objects) expect(object).not.toHaveProperty('changed');
});

it('moves the ctime with every change made through a volume', async () => {
  const { manager, system, at } = inMemory();
  system.writeFileSync('/a', 'x');
  let last = (await manager.stat(at('a'), callWith())).changed;
  for (const change of [
    () => system.writeFileSync('/a', 'y'),
    () => system.chmodSync('/a', 0o600),
    () => [system.renameSync('/a', '/b'), system.renameSync('/b', '/a')],
    () => manager.setAttributes(at('a'), callWith({ attributes: { contentType: 'a/b' } })),
  ]) {
    await change();
    const { changed } = await manager.stat(at('a'), callWith());
    expect(changed.getTime()).toBeGreaterThan(last.getTime());
    last = changed;
  }
});

it('changes only the labels that are given', async () => {
  const { manager, at } = inMemory();
  await manager.write(at('a'), noise(1), callWith({ attributes: { contentType: 'a/b', cacheControl: 'old' } }));
  await manager.setAttributes(at('a'), callWith({ attributes: { cacheControl: 'new' } }));
  expect(await manager.stat(at('a'), callWith())).toMatchObject({ contentType: 'a/b', cacheControl: 'new' });
});

it('keeps times as the store that memory stands in for', async () => {
  const { manager, at } = inMemory({
    capabilities: { ...DISK_CAPABILITIES, timeRange: [0, 9000] },
    hidesChanges: true,
  });
  for (const [given, kept] of [
    [-5000, 0],
    [10_000, 9000],
  ]) {
    await manager.write(at('a'), noise(1), callWith({ attributes: { modified: new Date(given) } }));
    expect(await manager.stat(at('a'), callWith())).toMatchObject({ modified: new Date(kept), changed: undefined });
  }
});

it('does not change the mode of what a link that has just taken the name leads to', async () => {
  const { dir, at } = onDisk();
  for (const name of ['a', 'other']) disk.writeFileSync(`${dir}/${name}`, '', { mode: 0o600 });
  const swap = () => [disk.rmSync(`${dir}/a`), disk.symlinkSync('other', `${dir}/a`)];
  const manager = managerWith({ fs: { lstat: (real) => real().finally(swap) } });
  await expect(manager.setAttributes(at('a'), callWith({ attributes: { mode: 0o666 } }))).rejects.toThrow();
  expect(disk.statSync(`${dir}/other`).mode & 0o777).toBe(0o600);
});

it('lists a name that is gone as vanished, and refuses a directory that cannot be searched', async () => {
  const { dir, at } = onDisk();
  disk.writeFileSync(`${dir}/a`, '');
  const list = (code) => managerWith({ fs: { lstat: failWith(code) } }).list(at(''), callWith());
  expect(await list('ENOENT')).toEqual({ entries: [{ path: 'a', type: 'file', vanished: true }] });
  await expect(list('EACCES')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
});

it.each([0, 1000, 3 << 20])('reads the first %i bytes of a file that may grow', async (size) => {
  const { dir, at } = onDisk();
  const data = noise(size);
  disk.writeFileSync(`${dir}/a`, data);
  const read = (real) => {
    disk.appendFileSync(`${dir}/a`, 'more');
    return real();
  };
  const { entry, body } = await managerWith({ file: { read } }).read(at('a'), callWith({ mayGrow: true }));
  expect([entry.size, (await buffer(body)).equals(data)]).toEqual([size, true]);
});
