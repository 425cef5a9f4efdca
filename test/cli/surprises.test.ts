import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { afs } from '../support/cli.js';
import { folder } from './support.js';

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
  ['sync d/sub full --delete --include *.txt', '--delete removes all that the filters choose'],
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
])('says nothing of %s', async (line) => {
  expect(await run(line)).toMatchObject({ status: 0, stderr: '' });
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
