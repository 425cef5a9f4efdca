import { chmodSync, lstatSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { createService } from '../../index.js';
import { NodeFileSystem } from '../../managers/file/node-file-system.js';
import { afs } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

// A thread cannot run TypeScript, so it gets the built file.
vi.mock('node:worker_threads', async (importOriginal) => {
  const { Worker } = await importOriginal();
  class BuiltWorker extends Worker {
    constructor(_source, options) {
      super(new URL('../../dist/chunks/burst-thread.js', import.meta.url), options);
    }
  }
  return { Worker: BuiltWorker };
});

/** Keeps a file system busy until its thread takes the errand. */
async function inBurst(offer) {
  for (let tries = 1; ; tries++) {
    const taken = offer();
    if (taken) return taken;
    if (tries % 500 === 0) await delay(1);
  }
}

const createInBurst = (fs, path, content, attributes = {}) =>
  inBurst(() => fs.createAtOnce(() => ({ path, staged: `${path}.staged`, content, ...attributes })));

describe('in a burst', () => {
  const fs = new NodeFileSystem();

  it('a new file gets its parents, mode and time, and the status that lstat gives', async () => {
    const root = tempDir();
    const path = join(root, 'a/b/file');
    const created = await createInBurst(fs, path, Buffer.from('content'), { mode: 0o666, modified: -1500 });
    expect(readTree(root)).toEqual({ 'a/b/file': 'content' });
    const status = await new NodeFileSystem().lstat(path);
    expect(created).toEqual([status.version, 0o666, -1500]);
    expect(status).toMatchObject({ mode: 0o666, modified: new Date(-1500), size: 7 });
    expect(await fs.lstat(path)).toEqual(status);
  });

  it('what is out of the ordinary is left undone', async () => {
    const files = { old: 'old', link: '-> nowhere', source: 'listed' };
    const root = diskTree(files);
    const { version } = await fs.lstat(join(root, 'source'));
    writeFileSync(join(root, 'source'), 'edited');
    utimesSync(join(root, 'source'), 1, 1);
    const tries = [
      ['old', Buffer.from('new')],
      ['link', Buffer.from('new')],
      ['old/inside', Buffer.from('new')],
      [`new/parent/${'n'.repeat(250)}`, Buffer.from('its staging name is too long')],
      ['copy', { path: join(root, 'source'), size: 6, version }],
    ];
    for (const [name, content] of tries)
      expect(await createInBurst(fs, join(root, name), content), name).toBeUndefined();
    expect(readTree(root)).toEqual({ ...files, source: 'edited' });
  });

  it('only a plain small file is read', async () => {
    const root = diskTree({ small: 'content', large: 'more content', empty: '', link: '-> small', 'directory/a': 'a' });
    const read = (name) => inBurst(() => fs.readAtOnce(join(root, name), 10));
    const { content, ...status } = await read('small');
    expect([content.buffer.byteLength, String(Buffer.from(content))]).toEqual([7, 'content']);
    expect(status).toEqual(await new NodeFileSystem().lstat(join(root, 'small')));
    for (const name of ['large', 'empty', 'link', 'directory', 'missing'])
      expect(await read(name), name).toBeUndefined();
  });

  it('reads keep to their range and version', async () => {
    const path = join(diskTree({ file: '0123456789' }), 'file');
    const service = createService();
    const listed = await service.stat(path);
    const many = (read) => Promise.allSettled(Array.from({ length: 200 }, read));
    for (let round = 0; round < 10; round++) {
      const parts = await many(() => service.download(listed, { start: 7, size: 9 }));
      expect(new Set(parts.map(({ value }) => String(value)))).toEqual(new Set(['789']));
      await delay(20);
    }
    writeFileSync(path, 'changed');
    const stale = await many(() => service.download(listed));
    expect(new Set(stale.map(({ reason }) => reason?.code))).toEqual(new Set(['SOURCE_CHANGED']));
  });

  it('the command copies a tree whole, over files that are there too', async () => {
    const paths = Array.from({ length: 3000 }, (_, index) => `d${index % 7}/e${index % 11}/f${index}`);
    const from = diskTree(Object.fromEntries(paths.map((path) => [path, path])));
    for (const path of paths.filter((_, index) => index % 3 === 0)) chmodSync(join(from, path), 0o777);
    const to = diskTree(Object.fromEntries(paths.filter((_, index) => index % 10 === 0).map((path) => [path, 'old'])));
    expect(await afs(['cp', from, to])).toMatchObject({ status: 0 });
    const facts = (root) =>
      paths
        .map((path) => join(root, path))
        .map((path) => `${readFileSync(path)} ${lstatSync(path).mode} ${statSync(path).mtime.getTime()}`);
    expect(facts(to)).toEqual(facts(from));
    expect(Object.keys(readTree(to))).toHaveLength(paths.length);
  });
});
