import { chmodSync, lstatSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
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

/** Keeps a file system busy until its thread takes the file. */
async function createInBurst(fs, path, content, attributes = {}) {
  for (let tries = 1; ; tries++) {
    const created = fs.createAtOnce(() => ({ path, staged: `${path}.staged`, content, ...attributes }));
    if (created) return created;
    if (tries % 500 === 0) await delay(1);
  }
}

describe('in a burst', () => {
  const fs = new NodeFileSystem();

  it('a new file gets its parents, mode and time, and the status that lstat gives', async () => {
    const root = tempDir();
    const path = join(root, 'a/b/file');
    const status = await createInBurst(fs, path, Buffer.from('content'), { mode: 0o666, modified: -1500 });
    expect(readTree(root)).toEqual({ 'a/b/file': 'content' });
    expect(status).toMatchObject({ mode: 0o666, modified: new Date(-1500), size: 7 });
    expect([await fs.lstat(path), await new NodeFileSystem().lstat(path)]).toEqual([status, status]);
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
