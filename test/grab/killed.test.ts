import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { createService } from '../../index.js';
import { grab } from '../../src/grab/index.js';
import { afs } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { readTree, writeTree } from './support.js';

const OLD = { a: 'old', 'lib/b': 'old', current: { link: 'lib' }, mine: 'mine' };
const NEW = { a: 'new', 'lib/b': 'new', current: { link: 'more' }, 'more/c': 'new' };

/** Arguments that make Node kill itself once its rename number `count` is done. */
function killedAfter(count) {
  const code = `
    import fs from 'node:fs';
    import { syncBuiltinESMExports } from 'node:module';
    let left = ${count};
    const done = () => --left || process.kill(process.pid, 'SIGKILL');
    const [{ rename, renameSync }, promised] = [fs, fs.promises.rename];
    const counted = (to) => /\\.afs-grab-/.test(to) ? () => {} : done;
    fs.rename = (from, to, next) => rename(from, to, (error) => { counted(to)(); next(error); });
    fs.renameSync = (from, to) => { renameSync(from, to); counted(to)(); };
    fs.promises.rename = (from, to) => promised(from, to).then(counted(to));
    syncBuiltinESMExports();`;
  return { nodeArgs: ['--import', `data:text/javascript,${encodeURIComponent(code)}`] };
}

const visible = (tree) => Object.entries(tree).filter(([path]) => !path.startsWith('.afs-'));

it('has no moment at which a replaced file is missing', async () => {
  const [fs, source, dest] = [createService(), writeTree(tempDir(), NEW), writeTree(tempDir(), OLD)];
  const seen = new Set();
  const move = (from, to, options) =>
    fs
      .move(from, to, options)
      .finally(() => seen.add(existsSync(join(dest, 'a')) && readFileSync(join(dest, 'a'), 'utf8')));
  await grab({ ...fs, move }, source, dest);
  seen.delete('old');
  expect([...seen]).toEqual(['new']);
});

it.each([1, 3])(
  'leaves each file old or new if killed after rename %i, and a rerun leaves no litter',
  async (count) => {
    const [source, dest] = [writeTree(tempDir(), NEW), writeTree(tempDir(), OLD)];
    expect(await afs(['get', source, dest], killedAfter(count))).toMatchObject({ signal: 'SIGKILL' });
    const left = Object.fromEntries(visible(readTree(dest)));
    for (const path of Object.keys(OLD)) expect([OLD[path], NEW[path] ?? OLD[path]]).toContainEqual(left[path]);
    expect(await afs(['get', source, dest])).toMatchObject({ status: 0 });
    expect(readTree(dest)).toEqual({ ...OLD, ...NEW });
  },
);

it('removes only the workspaces of its own ended processes, also above the destination', async () => {
  const [source, parent] = [writeTree(tempDir(), NEW), tempDir()];
  const dest = join(parent, 'made/by/get');
  expect(await afs(['get', source, dest], killedAfter(1))).toMatchObject({ signal: 'SIGKILL' });
  const [abandoned] = readdirSync(parent).filter((name) => name !== 'made');
  const others = [
    abandoned.replace(/-\d+(-\w+)$/, `-${process.pid}$1`),
    abandoned.replace(/grab-\w+/, `grab-${'0'.repeat(12)}`),
    // Release 0.1.0 moved the only copy of replaced files into such a directory.
    '.afs-grab-0123456789ab',
  ];
  for (const name of others) mkdirSync(join(parent, name));
  expect(await afs(['get', source, dest])).toMatchObject({ status: 0 });
  expect(readdirSync(parent).sort()).toEqual([...others, 'made'].sort());
});
