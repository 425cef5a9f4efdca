import { execFileSync } from 'node:child_process';
import * as disk from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it, vi } from 'vitest';
import { createService } from '../../index.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { noise, tempDir } from '../support/files.js';
import { callWith, failWith, managerWith, serviceWith, tree } from './support.js';

const LARGE = noise(5 << 20);
const onLinux = process.platform === 'linux';
const fs = createService();

function openFilesIn(dir) {
  const targets = disk.readdirSync('/proc/self/fd').map((fd) => {
    try {
      return disk.readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  });
  return targets.filter((target) => target.startsWith(dir));
}

describe.each([
  ['small', noise(1000)],
  ['large', LARGE],
])('a %s file that changes while it is read', (_, data) => {
  it.each([
    ['is overwritten', (path) => disk.writeFileSync(path, 'edit', { flag: 'r+' })],
    ['grows', (path) => disk.appendFileSync(path, 'more')],
    ['shrinks', (path) => disk.truncateSync(path, 10)],
  ])('is an error if it %s', async (_, change) => {
    const path = `${tempDir()}/a`;
    disk.writeFileSync(path, data);
    disk.utimesSync(path, 1, 1);
    const read = (real) => {
      change(path);
      return real();
    };
    const reading = managerWith({ file: { read } }).read(parseUrl(path), callWith());
    await expect(reading.then(({ body }) => buffer(body))).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });
});

it('does not publish a copy of a file that changed under it', async () => {
  const dir = tempDir();
  disk.writeFileSync(`${dir}/a`, 'content');
  let edits = 0;
  const copyFile = (real) =>
    real().then(() => disk.writeFileSync(`${dir}/a`, 'changed') ?? disk.utimesSync(`${dir}/a`, ++edits, edits));
  const copy = serviceWith({ fs: { copyFile } }).copy(`${dir}/a`, `${dir}/b`);
  await expect(copy).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  expect(tree(dir)).toEqual(['a']);
});

it.skipIf(!onLinux)('closes a file whose stream is dropped, aborted or finished', async () => {
  const dir = tempDir();
  disk.writeFileSync(`${dir}/a`, LARGE);
  const controller = new AbortController();
  const dropped = await fs.openURL(`${dir}/a`);
  (await fs.openURL(`${dir}/a`, { signal: controller.signal })).on('error', () => {});
  expect(openFilesIn(dir)).not.toEqual([]);
  dropped.destroy();
  controller.abort();
  await fs.download(`${dir}/a`, { start: 5, size: 2 << 20 });
  await fs.copy(`${dir}/a`, `${dir}/b`, { mode: 0o600 });
  await expect(fs.download(dir)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  await vi.waitFor(() => expect(openFilesIn(dir)).toEqual([]), 10_000);
});

it('does not take a file that it may not see for a missing one', async () => {
  const denied = serviceWith({ fs: { lstat: failWith('EACCES') } });
  await expect(denied.exists(`${tempDir()}/a`)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
});

describe('content with no size', () => {
  it.skipIf(!onLinux)('is read from /proc to its end', async () => {
    const dir = tempDir();
    const expected = disk.readFileSync('/proc/version', 'utf8');
    const found = await fs.stat('/proc/version');
    expect([found.size, found.version]).toEqual([undefined, undefined]);
    expect(String(await fs.download(found, { start: 2, size: 9 }))).toBe(expected.slice(2, 11));
    await fs.copy('/proc/version', `${dir}/a`);
    expect(disk.readFileSync(`${dir}/a`, 'utf8')).toBe(expected);
  });

  it('is found behind a size of 0', async () => {
    const path = `${tempDir()}/a`;
    disk.writeFileSync(path, 'generated');
    const stat = async (real) => ({ ...(await real()), size: 0 });
    expect(String(await serviceWith({ file: { stat } }).download(path))).toBe('generated');
  });

  it('comes from a FIFO whose writer is late', async () => {
    const dir = tempDir();
    execFileSync('mkfifo', [`${dir}/fifo`]);
    const stream = await fs.openURL(`${dir}/fifo`);
    const [read] = await Promise.all([buffer(stream), writeFile(`${dir}/fifo`, LARGE)]);
    expect(read.equals(LARGE)).toBe(true);
    await Promise.all([fs.copy(`${dir}/fifo`, `${dir}/a`), writeFile(`${dir}/fifo`, 'piped')]);
    expect(disk.readFileSync(`${dir}/a`, 'utf8')).toBe('piped');
  });

  it('can be given up when no writer comes', async () => {
    const dir = tempDir();
    execFileSync('mkfifo', [`${dir}/fifo`]);
    const download = fs.download(`${dir}/fifo`, { signal: AbortSignal.timeout(50) });
    await expect(download).rejects.toMatchObject({ code: 'ABORTED' });
  });
});

describe('listing', () => {
  function manyFiles() {
    const dir = tempDir();
    const names = Array.from({ length: 1100 }, (_, index) => `f${index}`).sort();
    for (const name of names) disk.writeFileSync(`${dir}/${name}`, '');
    return { dir, names };
  }

  it('gives every entry of a directory of several pages, and deletes them', async () => {
    const { dir, names } = manyFiles();
    expect((await fs.list(dir)).map(({ path }) => path)).toEqual(names);
    await fs.delete(dir, { recursive: true });
    expect(disk.existsSync(dir)).toBe(false);
  });

  it('goes on from a cursor whose names are forgotten, though earlier files have gone', async () => {
    const { dir, names } = manyFiles();
    const first = await managerWith().list(parseUrl(dir), callWith());
    for (const { path } of first.entries) disk.rmSync(`${dir}/${path}`);
    const second = await managerWith().list(parseUrl(dir), callWith({ cursor: first.cursor }));
    const paths = [...first.entries, ...second.entries].map(({ path }) => path);
    expect(paths).toEqual(names.slice(0, 2 * first.entries.length));
  });

  it('drops an entry that vanishes', async () => {
    const dir = tempDir();
    for (const name of ['a', 'b']) disk.writeFileSync(`${dir}/${name}`, '');
    const readdir = (real) => real().finally(() => disk.rmSync(`${dir}/a`));
    expect((await serviceWith({ fs: { readdir } }).list(dir)).map(({ path }) => path)).toEqual(['b']);
  });

  it.skipIf(!onLinux)('lets a tree move without its FIFOs and names that are not UTF-8, which stay', async () => {
    const dir = tempDir();
    disk.mkdirSync(`${dir}/src`);
    disk.mkdirSync(`${dir}/dst`);
    disk.writeFileSync(`${dir}/src/valid \ufffd`, 'x');
    disk.writeFileSync(Buffer.from(`${dir}/src/caf\xe9`, 'latin1'), 'x');
    disk.symlinkSync(Buffer.from('caf\xe9', 'latin1'), `${dir}/src/link`);
    execFileSync('mkfifo', [`${dir}/src/fifo`]);
    expect(await fs.move(`${dir}/src`, `${dir}/dst`)).toMatchObject({ files: 1, skipped: 3 });
    expect(tree(`${dir}/dst`)).toEqual(['valid \ufffd']);
    expect(disk.readdirSync(`${dir}/src`, 'latin1').sort()).toEqual(['caf\xe9', 'fifo', 'link']);
  });
});
