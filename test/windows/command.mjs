// The command's main paths, with the operands that a user of Windows writes.
import assert from 'node:assert/strict';
import { execFile, execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import disk from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join, resolve } from 'node:path';
import { it } from 'node:test';
import { directoryWith, filesIn } from './support.mjs';

const AFS = resolve('node_modules/afs-ts/dist/cli/main.js');

/** Resolves to what it prints, once it has ended with `status`. */
function afs(cwd, args, { status = 0, input = '' } = {}) {
  return new Promise((done, fail) => {
    const child = execFile(process.execPath, [AFS, ...args], { cwd, encoding: 'latin1' }, (error, stdout, stderr) => {
      if ((error?.code ?? 0) === status) done({ stdout, stderr });
      else fail(new Error(`afs ${args.join(' ')} ended with ${error?.code ?? 0}:\n${stderr}`));
    });
    child.stdin.end(input, 'latin1');
  });
}

it('copies, lists, compares, mirrors, moves and deletes', async () => {
  // Enough files for the thread that takes bursts.
  const files = Object.fromEntries(
    Array.from({ length: 150 }, (_, index) => [`d${index % 3}/Öl ${index}`, `${index}`]),
  );
  const [source, work] = [directoryWith(files), directoryWith({ 'copy/extra': '' }, 'D:\\')];
  await afs(work, ['cp', source, '.\\copy\\']);
  assert.match((await afs(work, ['ls', 'D:copy'])).stdout, /d0\/\n.*d1\/\n.*d2\/\n.*extra\n$/);
  assert.match((await afs(work, ['diff', source, 'copy'], { status: 1 })).stdout, /^extra\s+extra\n$/);
  await afs(work, ['sync', '--delete', `\\\\?\\${source}`, 'copy']);
  await afs(work, ['mv', 'copy', 'Copy']);
  assert.deepEqual([disk.readdirSync(work), filesIn(join(work, 'Copy'))], [['Copy'], files]);
  await afs(work, ['rm', '-r', 'Copy\\d0\\..'], { status: 1 });
  await afs(work, ['rm', '-r', 'Copy\\']);
  assert.deepEqual(disk.readdirSync(work), []);
});

it('passes bytes through standard input and output unchanged', async () => {
  const [work, input] = [directoryWith(), 'a\r\nb\n\x1a\0\xff'];
  await afs(work, ['cp', '-', 'out\\a'], { input });
  assert.equal((await afs(work, ['cat', 'out\\a'])).stdout, input);
});

it('packs, and unpacks with a warning for each name that Windows cannot use', async () => {
  const work = directoryWith({ 'in/d/a': 'a', 'in/nul.txt': 'b' });
  await afs(work, ['cp', 'in', 'out\\a.tgz/tar://localhost/']);
  const { stderr } = await afs(work, ['cp', '--extract', 'out\\a.tgz', 'back']);
  assert.match(stderr, /nul\.txt: skipped/);
  assert.deepEqual(filesIn(join(work, 'back')), { 'd/a': 'a' });
  assert.match((await afs(work, ['get', `\\\\?\\${work}\\out\\a.tgz`, 'got'])).stderr, /nul\.txt: skipped/);
  assert.deepEqual(filesIn(join(work, 'got')), { 'd/a': 'a' });
});

it('fetches a manifest from a web server, and then from its cache', async () => {
  const server = createServer((_, reply) => reply.end('content')).listen(0, '127.0.0.1');
  await once(server.unref(), 'listening');
  const sha256 = createHash('sha256').update('content').digest('hex');
  const file = { url: `http://127.0.0.1:${server.address().port}/a`, dest: 'models\\a', sha256 };
  const work = directoryWith({ 'm.yaml': JSON.stringify({ files: [file] }) });
  await afs(work, ['fetch', 'm.yaml', '--cache', `${work}\\cache`, '-C', 'one']);
  server.close();
  await afs(work, ['fetch', 'm.yaml', '--cache', `${work}\\cache`, '-C', `${work}\\two`]);
  for (const name of ['one', 'two']) assert.deepEqual(filesIn(join(work, name)), { 'models/a': 'content' });
});

it('has scripts for npm that cmd.exe runs, with their arguments and status', () => {
  const echo = 'console.log(JSON.stringify(process.argv.slice(2))); process.exitCode = 3;';
  const cwd = directoryWith({ 'scripts/start.mjs': echo, 'scripts/test.mjs': echo });
  disk.copyFileSync('checkout/exec.cmd', join(cwd, 'exec.cmd'));
  const { scripts } = JSON.parse(disk.readFileSync('checkout/package.json', 'utf8'));
  const env = { ...process.env, PATH: dirname(process.execPath) };
  for (const script of [scripts.start, scripts.test]) {
    const run = () => execSync(`${script} ls "a b"`, { cwd, env, encoding: 'utf8' });
    assert.throws(run, { status: 3, stdout: '["ls","a b"]\n' });
  }
});

it('cleans up after Ctrl-C, and draws progress', { skip: 'Wine gives Node no console' });
