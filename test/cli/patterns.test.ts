import { expect, it } from 'vitest';
import { afs } from '../support/cli.js';
import { contents, folder } from './support.js';

const FILES = { 'd/a.txt': '1', 'd/b.log': '2', 'd/x/c.txt': '3', 'd/y.txt/e': '4', 'd/*.txt': '5' };

async function run(line) {
  const cwd = folder(FILES);
  const result = await afs(line.split(' '), { cwd });
  return Object.assign(result, { left: Object.keys(contents(cwd)).sort().join(' ') });
}

it.each([
  ['ls --glob d/*.txt', '*.txt\na.txt\ny.txt/\n'],
  ['ls --glob d/**/*.txt --exclude a*', '*.txt\nx/c.txt\ny.txt/\n'],
  ['cat --glob d/{a,x/c}.txt d/*.log', '132'],
  ['ls d --after b.log --limit 1', 'x/\n'],
  ['ls d --after x/', 'y.txt/\n'],
])('%s', async (line, stdout) => {
  expect(await run(line)).toMatchObject({ status: 0, stdout, stderr: '' });
});

it.each([
  ['rm d/*.txt', 'd/a.txt d/b.log d/x/c.txt d/y.txt/e', /^$/],
  ['rm --glob d/*.txt', 'd/b.log d/x/c.txt d/y.txt/e', /-r deletes them too\n$/],
  ['rm -r --glob d/*.txt', 'd/b.log d/x/c.txt', /^$/],
  ['rm -r --glob d/*/ --exclude e', 'd/*.txt d/a.txt d/b.log d/y.txt/e', /^$/],
  ['rm --glob d/*/', 'd/*.txt d/a.txt d/b.log d/x/c.txt d/y.txt/e', /-r deletes/],
  ['rm -r --glob d/*.gz', 'd/*.txt d/a.txt d/b.log d/x/c.txt d/y.txt/e', /nothing matches/],
  ['rm --glob d/x/../*.log', 'd/*.txt d/a.txt d/x/c.txt d/y.txt/e', /^$/],
  ['mv --glob d/**/[a-c].txt out', 'd/*.txt d/b.log d/y.txt/e out/a.txt out/x/c.txt', /^$/],
])('%s', async (line, left, warning) => {
  expect(await run(line)).toMatchObject({ status: 0, left, stderr: expect.stringMatching(warning) });
});

it.each([
  ['cp --glob d/*.gz out', 1],
  ['stat --glob d/*.gz', 1],
  ['mv --glob d/*.txt d/x/*.txt out', 2],
  ['rm -r --glob .', 1],
  ['rm --glob d/{x/,b.log}', 2],
])('fails %s, and changes nothing', async (line, status) => {
  expect(await run(line)).toMatchObject({ status, left: Object.keys(FILES).sort().join(' ') });
});

it('counts --start from the end', async () => {
  const { stdout } = await afs(['cat', 'a', '--start', '-3', '--size', '2'], { cwd: folder({ a: '0123456789' }) });
  expect(stdout).toBe('78');
});
