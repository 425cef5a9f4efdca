import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { createService } from '../../index.js';
import { afs } from '../support/cli.js';
import { contents, folder } from './support.js';

const FILES = { 'd/a.txt': 'a', 'd/sub/b.log': 'b'.repeat(2048), 'full/a.txt': 'old' };
const run = (line) => afs(line.split(' '), { cwd: folder(FILES) });

it.each([
  ['rm nope', 'nothing is there to delete; -f'],
  ['rm -r nope --include *.txt', 'nothing is there to delete'],
  ['rm -f d/*.txt', 'add --glob'],
  ['rm -r d --older 1d', 'the filters chose no file'],
  ['cp d out --exclude * --include *.txt', '--include alone'],
  ['cp d x.tgz', 'x.tgz/tar://'],
  ['mv d x.zip', 'x.zip/zip://'],
  ['sync d/sub full --delete --include *.txt', '--delete is about to remove all that they choose'],
  ['rm -r --glob nope/* --include *.txt', 'nothing matches'],
  ['cp d out --include sub', '--include DIR/'],
])('warns once of %s, and succeeds', async (line, warning) => {
  const { status, stderr } = await run(line);
  expect([status, stderr.trimEnd().split('\n')]).toEqual([0, [expect.stringContaining(warning)]]);
});

it.each([
  'rm -f nope',
  'cp d x.zip/',
  'cp d/a.txt x.zip',
  'cp d out --exclude *.txt',
  'sync d/sub full --delete',
  'sync d d2 --delete',
  'ls d --exclude *.txt',
  'ls d --include sub',
])('says nothing of %s', async (line) => {
  expect(await run(line)).toMatchObject({ status: 0, stderr: '' });
});

it('warns before a sync empties its destination, and not if --max-delete stops it', async () => {
  const cwd = folder(FILES);
  mkdirSync(join(cwd, 'empty'));
  const sync = (...flags) => afs(['sync', 'empty', 'd', '--delete', ...flags], { cwd });
  expect(await sync('--max-delete', '50%')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/so none was\n$/),
  });
  expect((await sync('-v')).stderr).toMatch(
    /^afs: the source has no file, .* is about to empty .*\(2 files\).*\ndelete /,
  );
});

it('lets beforeDelete see the files, and keep them', async () => {
  const [dir, seen] = [folder(FILES), []];
  const beforeDelete = (counts) => {
    seen.push(counts, contents(dir, 'd'));
    throw new Error('not now');
  };
  const sync = createService().sync(join(dir, 'full'), join(dir, 'd'), { delete: true, beforeDelete });
  await expect(sync).rejects.toThrow('not now');
  expect(seen).toEqual([
    { files: 1, sourceFiles: 1 },
    { 'a.txt': 'old', 'sub/b.log': FILES['d/sub/b.log'] },
  ]);
  expect(contents(dir, 'd')).toEqual(seen[1]);
});

it('adds up sizes, by directory', async () => {
  const { records } = await run('du . -d 2 --json');
  expect(records.map(({ path, files, bytes }) => [path, files, bytes])).toEqual([
    ['d', 2, 2049],
    ['d/sub', 1, 2048],
    ['full', 1, 3],
    ['', 3, 2052],
  ]);
  expect((await run('ls d/sub --human-readable')).stdout).toMatch(/ 2\.0 KiB .* b\.log\n$/);
});

it('has every command in the table of the manual', () => {
  const table = readFileSync('docs/cli.md', 'utf8')
    .match(/^\| `.*?` \|/gm)
    .join();
  expect(Object.keys(COMMANDS).filter((name) => !new RegExp(`\`${name}[ \`]`).test(table))).toEqual([]);
});
