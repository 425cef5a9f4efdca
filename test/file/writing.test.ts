import { execFileSync, spawnSync } from 'node:child_process';
import * as disk from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { noise, tempDir } from '../support/files.js';
import { callWith, failWith, heldStream, managerWith, serviceWith, tree } from './support.js';

const LARGE = noise(3 << 20);
const fs = createService();
const modeOf = (path) => disk.statSync(path).mode & 0o7777;
const text = (path) => disk.readFileSync(path, 'utf8');

describe('modes and times', () => {
  it('leaves a new file to the umask, and sets a given mode past it', async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/model`, '');
    await fs.upload(`${dir}/plain`, 'x');
    await fs.upload(`${dir}/open`, 'x', { mode: 0o777 });
    await fs.create(`${dir}/d`, { directory: true, mode: 0o1777 });
    expect(['plain', 'open', 'd'].map((name) => modeOf(`${dir}/${name}`))).toEqual([
      modeOf(`${dir}/model`),
      0o777,
      0o1777,
    ]);
  });

  it('keeps the mode of a file that it replaces, but not its set-id bits', async () => {
    const path = `${tempDir()}/script`;
    disk.writeFileSync(path, 'old');
    disk.chmodSync(path, 0o4770);
    await fs.upload(path, 'new');
    expect(modeOf(path)).toBe(0o770);
  });

  it('stages a private file privately, beside its target', async () => {
    const dir = tempDir();
    const source = heldStream(LARGE);
    const upload = fs.upload(`${dir}/secret`, source.body, { mode: 0o600 });
    await source.taken;
    expect(tree(dir).map((name) => modeOf(`${dir}/${name}`))).toEqual([0o600]);
    source.end();
    await upload;
    expect(tree(dir)).toEqual(['secret']);
  });

  it.each(['2021-03-04T05:06:07.001Z', '2021-03-04T05:06:07.999Z', '1969-07-20T20:17:40.250Z'])(
    'keeps the time %s through a write and a copy',
    async (time) => {
      const dir = tempDir();
      await fs.upload(`${dir}/a`, 'x', { modified: new Date(time) });
      await fs.copy(`${dir}/a`, `${dir}/b`);
      expect(disk.statSync(`${dir}/b`).mtime.toISOString()).toBe(time);
      expect((await fs.stat(`${dir}/b`)).modified.toISOString()).toBe(time);
    },
  );

  it('writes to a disk that refuses modes and times', async () => {
    const path = `${tempDir()}/a`;
    const refusing = serviceWith({ file: { chmod: failWith('EPERM'), utimes: failWith('ENOTSUP') } });
    const written = await refusing.upload(path, 'x', { mode: 0o4700, modified: new Date(0) });
    expect([text(path), written.mode]).toEqual(['x', modeOf(path)]);
  });

  it.skipIf(process.getuid?.() !== 0)("makes root's copy of another user's file root's own", async () => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'x');
    disk.chownSync(`${dir}/a`, 1234, 1234);
    const copyFile = (real, { args: [, to] }) => real().then(() => disk.chownSync(to, 1234, 1234));
    await serviceWith({ fs: { copyFile } }).copy(`${dir}/a`, `${dir}/b`);
    expect([tree(dir), disk.statSync(`${dir}/b`).uid]).toEqual([['a', 'b'], 0]);
  });

  it('never repeats a version, though inodes are reused', async () => {
    const path = `${tempDir()}/counter`;
    const versions = new Set();
    for (let count = 0; count < 200; count++) versions.add((await fs.upload(path, String(count % 10))).version);
    expect(versions.size).toBe(200);
  });
});

describe('what is never replaced', () => {
  it('refuses a FIFO, also through a link', async () => {
    const dir = tempDir();
    execFileSync('mkfifo', [`${dir}/fifo`]);
    disk.symlinkSync('fifo', `${dir}/link`);
    disk.writeFileSync(`${dir}/a`, 'x');
    for (const dest of [`${dir}/fifo`, `${dir}/link`]) {
      await expect(fs.upload(dest, 'x')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
      await expect(fs.copy(`${dir}/a`, dest)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
      await expect(fs.move(`${dir}/a`, dest)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    }
    expect(disk.statSync(`${dir}/link`).isFIFO()).toBe(true);
    expect(tree(dir)).toEqual(['a', 'fifo', 'link']);
  });

  it('refuses a link to a descriptor that is open on a plain file', async () => {
    const dir = tempDir();
    const fd = disk.openSync(`${dir}/redirected`, 'w');
    onTestFinished(() => disk.closeSync(fd));
    disk.symlinkSync(`/proc/self/fd/${fd}`, `${dir}/stdout`);
    await expect(fs.upload(`${dir}/stdout`, 'x')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect(disk.lstatSync(`${dir}/stdout`).isSymbolicLink()).toBe(true);
  });

  it('takes a dangling link in place of a parent for a file in the way', async () => {
    const dir = tempDir();
    disk.symlinkSync('missing', `${dir}/link`);
    await expect(fs.upload(`${dir}/link/a`, 'x')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    expect(tree(dir)).toEqual(['link']);
  });
});

describe('parents', () => {
  async function twoWrites(dir) {
    const writes = [];
    for (const path of ['p/q/first', 'p/q/second']) {
      const source = heldStream(LARGE);
      writes.push({ ...source, done: fs.upload(`${dir}/${path}`, source.body).catch((error) => error) });
      await source.taken;
    }
    return writes;
  }

  it('stay for a write that is still using them', async () => {
    const dir = tempDir();
    const [first, second] = await twoWrites(dir);
    first.fail();
    await first.done;
    second.end();
    await second.done;
    expect(tree(dir)).toEqual(['p', 'p/q', 'p/q/second']);
  });

  it('go when the last write that used them fails', async () => {
    const dir = tempDir();
    for (const write of await twoWrites(dir)) {
      write.fail();
      await write.done;
    }
    expect(tree(dir)).toEqual([]);
  });

  it('stay once someone has asked for them', async () => {
    const dir = tempDir();
    const writes = await twoWrites(dir);
    await fs.create(`${dir}/p`, { directory: true });
    for (const write of writes) write.fail();
    await Promise.all(writes.map(({ done }) => done));
    expect(tree(dir)).toEqual(['p']);
  });

  it('go when the name proves too long', async () => {
    const dir = tempDir();
    await expect(fs.upload(`${dir}/p/${'n'.repeat(300)}`, 'x')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(tree(dir)).toEqual([]);
  });
});

describe('a disk that misbehaves', () => {
  it('gets the rest of a short write', async () => {
    const path = `${tempDir()}/a`;
    const write = (_, { real, args: [[first], position] }) => real([first.subarray(0, 100_003)], position);
    await serviceWith({ file: { write } }).upload(path, LARGE);
    expect(disk.readFileSync(path).equals(LARGE)).toBe(true);
  });

  it.each([
    ['ENOSPC', 'write', /no space/],
    ['EDQUOT', 'close', /quota/],
  ])('reports %s from %s, and keeps the old file', async (code, call, message) => {
    const dir = tempDir();
    disk.writeFileSync(`${dir}/a`, 'old');
    const full = serviceWith({ file: { [call]: (real) => real().then(failWith(code)) } });
    for (const data of ['small', LARGE]) {
      await expect(full.upload(`${dir}/a`, data)).rejects.toMatchObject({
        code: 'LIMIT_EXCEEDED',
        message: expect.stringMatching(message),
      });
    }
    expect([tree(dir), text(`${dir}/a`)]).toEqual([['a'], 'old']);
  });

  it('leaves nothing on a real disk that fills up', async ({ skip }) => {
    const dir = tempDir();
    const small = `${dir}/small`;
    disk.mkdirSync(small);
    if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', small]).status !== 0) skip('cannot mount a tmpfs');
    try {
      disk.writeFileSync(`${dir}/large`, LARGE);
      disk.writeFileSync(`${small}/a`, 'old');
      await expect(fs.upload(`${small}/a`, LARGE)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
      await expect(fs.copy(`${dir}/large`, `${small}/a`)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
      await expect(fs.move(`${dir}/large`, `${small}/p/b`)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
      expect([tree(dir), text(`${small}/a`)]).toEqual([['large', 'small', 'small/a'], 'old']);
    } finally {
      execFileSync('umount', [small]);
    }
  });

  it('honours ifAbsent without hard links', async () => {
    const dir = tempDir();
    const fat = serviceWith({ fs: { link: failWith('EPERM') } });
    const writes = ['1', '2', '3'].map((content) => fat.upload(`${dir}/a`, content, { ifAbsent: true }));
    const outcomes = await Promise.all(writes.map((write) => write.then(() => 'written').catch(({ code }) => code)));
    expect(outcomes.toSorted()).toEqual(['ALREADY_EXISTS', 'ALREADY_EXISTS', 'written']);
    expect([tree(dir), text(`${dir}/a`)]).toEqual([['a'], String(outcomes.indexOf('written') + 1)]);
  });
});

it('loses no update when services race with ifVersion', async () => {
  const path = `${tempDir()}/counter`;
  await fs.upload(path, '0');
  const increment = async (service) => {
    const seen = await service.stat(path);
    await service.upload(path, String(Number(await service.download(seen)) + 1), { ifVersion: seen.version });
  };
  const count = async () => {
    const service = createService();
    for (let done = 0; done < 10; ) {
      const error = await increment(service).catch((thrown) => thrown);
      if (error) expect(['PRECONDITION_FAILED', 'SOURCE_CHANGED']).toContain(error.code);
      else done++;
    }
  };
  await Promise.all([count(), count(), count(), count()]);
  expect(text(path)).toBe('40');
});

it('flushes a durable file before its rename, and every directory to it after', async () => {
  const dir = tempDir();
  const steps = [];
  const note = (step) => (real, call) => real().then(() => void steps.push(step ?? call.path));
  const manager = managerWith({ fs: { rename: note('rename') }, file: { sync: note() } });
  await manager.mkdir(parseUrl(`${dir}/p`), callWith());
  await manager.write(parseUrl(`${dir}/p/q/a`), Buffer.from('x'), callWith({ durable: true }));
  expect(steps.slice(0, 6)).toEqual([
    expect.stringMatching(/\.tmp$/),
    'rename',
    `${dir}/p/q`,
    `${dir}/p`,
    dir,
    dirname(dir),
  ]);
  steps.length = 0;
  await manager.write(parseUrl(`${dir}/p/q/b`), Buffer.from('x'), callWith({ durable: true }));
  expect(steps.slice(1)).toEqual(['rename', `${dir}/p/q`]);
});

it('discards what is staged for the named files alone, and fails their writes', async () => {
  const dir = tempDir();
  const manager = managerWith();
  const [a, b] = await Promise.all(
    ['a', 'b'].map((name) => manager.startUpload(parseUrl(`${dir}/${name}`), callWith())),
  );
  await manager.discardStaged([parseUrl(`${dir}/a`), parseUrl(`${dir}/missing/c`)]);
  await expect(a.commit()).rejects.toMatchObject({ uploadLost: true });
  expect(await b.commit()).toEqual(await b.commit());
  expect(tree(dir)).toEqual(['b']);
});

it('streams a large copy, so that it can be stopped', async () => {
  const dir = tempDir();
  disk.writeFileSync(`${dir}/large`, noise(24 << 20));
  const controller = new AbortController();
  const onProgress = ({ bytes }) => bytes > 0 && controller.abort();
  const copyFile = (real, { args: [, , cloneOnly] }) => (cloneOnly ? failWith('ENOTSUP')() : real());
  const copy = serviceWith({ fs: { copyFile } }).copy(`${dir}/large`, `${dir}/p/b`, {
    signal: controller.signal,
    onProgress,
  });
  await expect(copy).rejects.toMatchObject({ code: 'ABORTED' });
  expect(tree(dir)).toEqual(['large']);
});

describe.runIf(process.geteuid?.() === 0)('the owner of a replaced file', () => {
  const ownerOf = (path) => `${disk.statSync(path).uid}:${disk.statSync(path).gid}`;
  const theirs = (dir = tempDir()) => {
    disk.writeFileSync(`${dir}/theirs`, 'old', { mode: 0o600 });
    disk.chownSync(`${dir}/theirs`, 1234, 5678);
    return `${dir}/theirs`;
  };

  it('stays through an upload and a copy, with the mode that is asked for', async () => {
    const path = theirs();
    await fs.upload(path, 'new', { mode: 0o2750 });
    expect([ownerOf(path), modeOf(path)]).toEqual(['1234:5678', 0o2750]);
    disk.writeFileSync(`${path}.new`, LARGE);
    await fs.copy(`${path}.new`, path);
    expect([ownerOf(path), disk.statSync(path).size]).toEqual(['1234:5678', LARGE.length]);
  });

  it('gives way where it may not be set, but its group stays', async () => {
    const path = theirs();
    const chown = (real, { args: [{ uid }] }) => (uid === -1 ? real() : failWith('EPERM')());
    await serviceWith({ file: { chown } }).upload(path, 'new');
    expect([ownerOf(path), text(path)]).toEqual(['0:5678', 'new']);
  });

  it('is not handed the content in a directory where anyone can take a name', async () => {
    const path = theirs();
    disk.chmodSync(dirname(path), 0o1777);
    await fs.upload(path, 'secret');
    expect(disk.statSync(path).uid).toBe(0);
  });
});

describe('a local copy', () => {
  it.each([2 << 20, (9 << 20) + 5])('keeps the holes of a file of %i bytes', async (size) => {
    const dir = tempDir();
    const fd = disk.openSync(`${dir}/sparse`, 'w');
    for (const at of [5000, (1 << 20) - 3]) disk.writeSync(fd, 'some data', at);
    disk.ftruncateSync(fd, size);
    disk.closeSync(fd);
    await fs.copy(`${dir}/sparse`, `${dir}/copy`);
    expect(disk.readFileSync(`${dir}/copy`).equals(disk.readFileSync(`${dir}/sparse`))).toBe(true);
    expect(disk.statSync(`${dir}/copy`).blocks).toBeLessThanOrEqual(disk.statSync(`${dir}/sparse`).blocks + 64);
  });
});
