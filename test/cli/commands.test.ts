import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { toUrl } from '../../cli/operands.js';
import { afs } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { contents, folder, serve } from './support.js';

const TREE = { 'src/a.txt': 'alpha', 'src/b.log': 'be', 'src/deep/c.txt': 'gamma!' };
const QUIET_SUCCESS = { status: 0, stdout: '', stderr: '' };

describe('usage', () => {
  it('prints its version and its help on standard output', async () => {
    const [version, help, ofCp] = await Promise.all([afs(['--version']), afs(['--help']), afs(['help', 'cp'])]);
    expect(version.stdout).toBe(`${JSON.parse(readFileSync('package.json', 'utf8')).version}\n`);
    expect(help).toMatchObject({ status: 0, stdout: expect.stringMatching(/^ {2}generate +Write/m) });
    expect(ofCp).toMatchObject({ status: 0, stdout: expect.stringContaining('--no-resume') });
  });

  it.each([
    [['copy'], '"copy" is not a command'],
    [['--profile', 'rm', 'ls', 'src/a.txt'], '"--profile" is not a command'],
    [['cp', 'src'], 'a destination is needed'],
    [['cp', 'src', 'out', '--token=hunter2'], "unknown option '--token';"],
    [['cp', 'src', 'out', '--chunks', '0'], 'whole number of 1 or more'],
    [['cp', 'src', 'out', '--newer', 'soonish'], 'soonish'],
    [['cp', '-', 'out', '--dry-run'], '--dry-run does not work with standard input'],
    [['mv', 'src/a.txt', '-'], 'standard input or output cannot be used here'],
    [['mv', 'src/a.txt', 'other/a.txt', 'out'], 'two sources are named "a.txt"'],
    [['rm', 'src/a.txt', ''], 'an empty string'],
    [['sync', 'src', 'out', 'more'], 'too many arguments'],
  ])('refuses %j with status 2 and one line, changing nothing', async (args, message) => {
    const cwd = folder(TREE);
    const { status, stdout, stderr } = await afs(args, { cwd });
    expect(stderr).toMatch(/^afs: [^\n]+\n$/);
    expect(stderr).toContain(message);
    expect([status, stdout, contents(cwd)]).toEqual([2, '', TREE]);
  });

  it.each([
    ['me@host:notes/a b', 'scp://me@host/~/notes/a b'],
    ['me@host:~/a', 'scp://me@host/~/a'],
    ['me@host:', 'scp://me@host/~/'],
    ['me@host:.profile', 'scp://me@host/~/.profile'],
    ['me@[::1]:/etc/hosts', 'scp://me@[::1]/etc/hosts'],
    ['./me@host:a', './me@host:a'],
    ['icon@2x.png', 'icon@2x.png'],
    ['s3://bucket/x@y:z', 's3://bucket/x@y:z'],
  ])('reads %s as %s', (operand, url) => expect(toUrl(operand)).toBe(url));
});

describe('cp, mv and sync', () => {
  it('gives the same tree when run twice, and prints nothing off a terminal', async () => {
    const cwd = folder(TREE);
    expect(await afs(['cp', '-r', 'src', 'out'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(await afs(['cp', 'src', 'out'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(contents(cwd, 'out')).toEqual(contents(cwd, 'src'));
  });

  it('keeps several sources apart under their names, and goes on past one that fails', async () => {
    const cwd = folder({ 'x/same': '1', 'y/same': '2', file: '3' });
    const { status, stderr } = await afs(['mv', 'x', 'missing', 'y/', 'file', 'out'], { cwd });
    expect([status, contents(cwd)]).toEqual([1, { 'out/x/same': '1', 'out/y/same': '2', 'out/file': '3' }]);
    expect(stderr).toMatch(/^afs: .*missing: [^\n]+\n$/);
  });

  it.each(['cp', 'mv'])('%s reads a source before another one lands on it', async (command) => {
    const old = Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`f${index}`, 'old']));
    const cwd = folder({ 'src/x/y/f99': 'new' });
    folder(old, join(cwd, 'out/x/y'));
    const before = contents(cwd);
    const refused = await afs([command, 'src/x', 'out/x/y', 'out'], { cwd });
    expect([refused.status, refused.stderr, contents(cwd)]).toEqual([
      2,
      expect.stringMatching(/that one first/),
      before,
    ]);
    expect(await afs([command, 'out/x/y', 'src/x', 'out'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect([contents(cwd, 'out/y'), contents(cwd, 'out/x')['y/f99']]).toEqual([old, 'new']);
  });

  it('saves a URL into the current folder under its name', async () => {
    const [site, cwd] = [await serve({ 'files/my report.pdf': 'pdf' }), folder()];
    expect(await afs(['cp', `${site.url}files/my%20report.pdf?v=2`], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect([contents(cwd), site.requests.length]).toEqual([{ 'my report.pdf': 'pdf' }, 1]);
  });

  it('streams standard input and output unchanged', async () => {
    const [cwd, input] = [folder(), noise(3_000_000)];
    expect(await afs(['cp', '-', 'data', '--mode', '600'], { cwd, input })).toMatchObject(QUIET_SUCCESS);
    expect(statSync(join(cwd, 'data')).mode & 0o777).toBe(0o600);
    expect(sha256((await afs(['cp', 'data', '-'], { cwd })).bytes)).toBe(sha256(input));
  });

  it.each([
    [['--include', '*.txt', '--exclude', 'deep'], ['a.txt']],
    [['--ignore-file', 'rules'], ['b.log']],
    [['--min-size', '3', '--max-size', '5B'], ['a.txt']],
    [['--older', '2d'], ['b.log']],
    [
      ['--newer', '2001-01-01'],
      ['a.txt', 'deep/c.txt'],
    ],
  ])('chooses files with %j', async (flags, chosen) => {
    const cwd = folder({ ...TREE, rules: '\ufeff*.txt\r\n' });
    utimesSync(join(cwd, 'src/b.log'), 1000, 1000);
    expect(await afs(['cp', 'src', 'out', ...flags], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(Object.keys(contents(cwd, 'out')).sort()).toEqual(chosen);
  });

  it('changes content with --replace and --var', async () => {
    const cwd = folder({ conf: 'debug=on host=${host} ${other}' });
    await afs(['cp', 'conf', 'conf', '--replace', 'debug\\=on=debug=off', '--var', 'host=db'], { cwd });
    expect(contents(cwd)).toEqual({ conf: 'debug=off host=db ${other}' });
  });

  it('writes nothing if the checksum is wrong', async () => {
    const cwd = folder({ a: 'a' });
    const { status, stderr } = await afs(['cp', 'a', 'b', '--json', '--checksum', `sha256:${sha256('b')}`], { cwd });
    expect([status, JSON.parse(stderr).error.code, contents(cwd)]).toEqual([1, 'CHECKSUM_MISMATCH', { a: 'a' }]);
  });

  it('packs several sources into one archive, and extracts it', async () => {
    const cwd = folder(TREE);
    expect(await afs(['cp', 'src/a.txt', 'src/deep', 'x.tgz/tar://localhost/'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(execFileSync('tar', ['-xOf', 'x.tgz', 'deep/c.txt'], { cwd, encoding: 'utf8' })).toBe('gamma!');
    await afs(['cp', '--extract', 'x.tgz', 'out'], { cwd });
    expect(contents(cwd, 'out')).toEqual({ 'a.txt': 'alpha', 'deep/c.txt': 'gamma!' });
  });

  it('reports a link that the destination cannot hold, even when quiet', async () => {
    const [site, cwd] = [await serve(), folder({ 'src/a': 'a' })];
    symlinkSync('a', join(cwd, 'src/link'));
    const { status, stderr } = await afs(['-q', 'cp', 'src', site.url], { cwd });
    expect([status, Object.keys(site.files)]).toEqual([0, ['a']]);
    expect(stderr).toMatch(/^afs: .*src\/link: skipped.*link\n$/);
  });

  it('shows the plan of a sync, carries it out, and then finds nothing to do', async () => {
    const cwd = folder({ 'src/a': 'new', 'out/extra': 'old' });
    const plan = await afs(['sync', 'src', 'out', '--delete', '--dry-run'], { cwd });
    expect(plan.stdout).toContain(`copy file://${cwd}/src/a -> file://${cwd}/out/a\n`);
    expect(plan.stdout).toContain(`delete file://${cwd}/out/extra\n`);
    expect(contents(cwd, 'out')).toEqual({ extra: 'old' });
    const sync = async () => (await afs(['sync', 'src', 'out', '--delete', '--json'], { cwd })).records.at(-1);
    expect(await sync()).toEqual({ action: 'summary', files: 1, bytes: 3, skipped: 0, deleted: 1 });
    expect(await sync()).toEqual({ action: 'summary', files: 0, bytes: 0, skipped: 1, deleted: 0 });
  });

  it('prints one line for each failure under --continue-on-error', async () => {
    const cwd = folder({ 'src/a': '1', 'src/b': '2', 'src/c': '3', 'out/a/x': '', 'out/b/x': '' });
    const { status, stderr } = await afs(['cp', 'src', 'out', '--continue-on-error'], { cwd });
    expect([status, stderr.match(/^afs: /gm)?.length, contents(cwd, 'out').c]).toEqual([1, 2, '3']);
  });
});

describe('ls, stat, cat, rm and mkdir', () => {
  it('lists names, details and records', async () => {
    const cwd = folder(TREE);
    const [short, long, json, walk] = await Promise.all(
      [[], ['-lR'], ['--json', '--limit', '1'], ['--walk']].map((flags) => afs(['ls', 'src', ...flags], { cwd })),
    );
    expect(short.stdout).toBe('a.txt\nb.log\ndeep/\n');
    expect(long.stdout).toMatch(/^0\d{3} +6 {2}\d{4}-\d\d-\d\dT[\d:]{8}Z {2}deep\/c\.txt$/m);
    expect(json.records).toMatchObject([{ url: `file://${cwd}/src/a.txt`, path: 'a.txt', type: 'file', size: 5 }]);
    expect(walk.stdout.split('\n').sort()).toEqual(['', 'a.txt', 'b.log', 'deep/', 'deep/c.txt']);
  });

  it('describes a file without the secrets in its URL', async () => {
    const site = await serve({ a: 'four' });
    const url = `${site.url.replace('//', '//me:hunter2@')}a?token=hunter2`;
    const [text, json, failure] = await Promise.all([
      afs(['stat', url]),
      afs(['stat', url, '--json']),
      afs(['stat', url.replace('/a?', '/b?'), '--verbose']),
    ]);
    expect(text.stdout).toMatch(/^size: +4$/m);
    expect(json.records).toMatchObject([{ name: 'a', size: 4 }]);
    expect(failure).toMatchObject({ status: 1, stderr: expect.stringContaining('code: NOT_FOUND') });
    expect(text.stdout + json.stdout + failure.stderr).not.toContain('hunter2');
  });

  it('prints files in turn, or a range of one', async () => {
    const cwd = folder(TREE);
    const all = await afs(['cat', 'src/a.txt', 'missing', '-', 'src/b.log'], { cwd, input: '+' });
    expect(all).toMatchObject({ status: 1, stdout: 'alpha+be' });
    expect((await afs(['cat', 'src/a.txt', '--start', '1', '--size', '3'], { cwd })).stdout).toBe('lph');
  });

  it('deletes a tree only with -r, and not what is excluded', async () => {
    const cwd = folder(TREE);
    expect([(await afs(['rm', 'src'], { cwd })).status, contents(cwd)]).toEqual([1, TREE]);
    expect(await afs(['rm', '-rf', 'src', 'missing', '--exclude', 'deep'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(contents(cwd)).toEqual({ 'src/deep/c.txt': 'gamma!' });
  });

  it('makes directories with their parents', async () => {
    const cwd = folder();
    expect(await afs(['mkdir', 'a/b', 'c'], { cwd })).toMatchObject(QUIET_SUCCESS);
    expect(['a/b/', 'c/'].map((path) => existsSync(join(cwd, path)))).toEqual([true, true]);
  });
});

describe('headers', () => {
  it('are refused when they would reach two servers, and can be given to each side', async () => {
    const [from, to] = [await serve({ a: 'a' }), await serve()];
    const copy = ['cp', `${from.url}a`, `${to.url}a`];
    const refused = await afs([...copy, '-H', 'Authorization: hunter2']);
    expect([refused.status, from.requests, to.requests]).toEqual([2, [], []]);
    expect(refused.stderr).not.toContain('hunter2');

    await afs([...copy, '--source-header', 'X-From: 1', '--dest-header', 'X-To: 2']);
    const seen = ({ requests }) => new Set(requests.map(({ headers }) => `${headers['x-from']} ${headers['x-to']}`));
    expect([seen(from), seen(to)]).toEqual([new Set(['1 undefined']), new Set(['undefined 2'])]);
  });

  it('reach the one server of a command, and not that of an ignore file', async () => {
    const [site, rules] = [await serve(), await serve({ rules: '*.log' })];
    const flags = ['-H', 'X-Key: k', '--ignore-file', `${rules.url}rules`];
    await afs(['cp', 'src/deep', site.url, ...flags], { cwd: folder(TREE) });
    expect([site, rules].map(({ requests }) => requests.at(-1).headers['x-key'])).toEqual(['k', undefined]);
  });
});
