import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { AFS, afs, cleanEnvironment, startAfs, until } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { contents, folder, recordedByte, serve, spoilRecordedByte } from './support.js';

const MIB = 1 << 20;
const BIG = noise(12 * MIB);

async function stalledDownload(flags = []) {
  const [site, cwd] = [await serve({ big: BIG }), folder()];
  site.stallAt = 8 * MIB;
  const args = ['cp', `${site.url}big`, ...flags];
  const run = startAfs(args, { cwd });
  await until(() => site.sent >= 8 * MIB && readdirSync(cwd).length > 0);
  return { site, cwd, args, ...run };
}

describe('signals', () => {
  it.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
    ['SIGKILL', null],
  ])('stops on %s with status %s, and the next run resumes', async (signal, status) => {
    const { site, cwd, args, child, done } = await stalledDownload();
    await until(() => recordedByte(cwd));
    child.kill(signal);
    expect([(await done).status, existsSync(join(cwd, 'big'))]).toEqual([status, false]);

    spoilRecordedByte(site, cwd);
    expect((await afs(args, { cwd })).status).toBe(0);
    expect([readdirSync(cwd), sha256(readFileSync(join(cwd, 'big')))]).toEqual([['big'], sha256(BIG)]);
  });

  it('leaves nothing behind under --no-resume', async () => {
    const { cwd, child, done } = await stalledDownload(['--no-resume']);
    child.kill('SIGINT');
    expect(await done).toMatchObject({ status: 130, stderr: 'afs: interrupted\n' });
    expect(readdirSync(cwd)).toEqual([]);
  });

  it('keeps the old file when standard input is interrupted', async () => {
    const cwd = folder({ file: 'old' });
    const { child, done } = startAfs(['cp', '-', 'file'], { cwd, input: null });
    await new Promise((resolve) => child.stdin.write(BIG, resolve));
    child.kill('SIGTERM');
    expect([(await done).status, contents(cwd)]).toEqual([143, { file: 'old' }]);
  });

  it('keeps the old file when standard input is a directory', () => {
    const cwd = folder({ file: 'old' });
    const script = ['-c', '"$@" < .', 'sh', process.execPath, AFS, 'cp', '-', 'file'];
    const { status, stderr } = spawnSync('sh', script, { cwd, env: cleanEnvironment(), encoding: 'utf8' });
    expect([status, stderr, contents(cwd)]).toEqual([1, expect.stringContaining('EISDIR'), { file: 'old' }]);
  });

  it('fails when standard output is of a kind that Node would discard', () => {
    const script = ['-c', '"$@" 1< .', 'sh', process.execPath, AFS, 'cat', 'file'];
    const { status, stderr } = spawnSync('sh', script, { cwd: folder({ file: 'data' }), env: cleanEnvironment() });
    expect([status, String(stderr)]).toEqual([1, expect.stringContaining('cannot write to standard output')]);
  });

  it('stops though the reader of its output has stalled', async () => {
    const { child } = startAfs(['cat', 'big'], { cwd: folder({ big: BIG }) });
    await once(child.stdout, 'data');
    child.stdout.pause();
    child.kill('SIGINT');
    expect(await once(child, 'exit')).toEqual([130, null]);
  });

  it('exits at once on a second signal', async () => {
    // The clean-up of this run cannot end, for the process's unlink never does.
    const hang = `import fs from 'node:fs'; import { syncBuiltinESMExports } from 'node:module';
      fs.unlink = () => { console.log('cleaning'); setInterval(Date, 99); };
      syncBuiltinESMExports();`;
    const [site, cwd] = [await serve({ big: BIG }), folder()];
    site.stallAt = 8 * MIB;
    const nodeArgs = ['--import', `data:text/javascript,${encodeURIComponent(hang)}`];
    const { child, done } = startAfs(['cp', `${site.url}big`, '--no-resume'], { cwd, nodeArgs });
    await until(() => site.sent >= 8 * MIB && readdirSync(cwd).length > 0);
    child.kill('SIGINT');
    await once(child.stdout, 'data');
    await sleep(400);
    child.kill('SIGTERM');
    expect((await done).status).toBe(143);
  });
});

describe('standard output', () => {
  it('ends quietly when the pipe closes', async () => {
    const { child, done } = startAfs(['cat', 'big', 'big'], { cwd: folder({ big: BIG }) });
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await done).toMatchObject({ status: 0, stderr: '' });
  });

  it('finishes a copy whose account nobody reads', async () => {
    const files = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`src/${index}`, 'x']));
    const cwd = folder(files);
    const { child, done } = startAfs(['cp', 'src', 'out', '--json'], { cwd });
    child.stdout.destroy();
    expect([(await done).status, readdirSync(join(cwd, 'out')).length]).toEqual([0, 200]);
  });

  it.skipIf(!existsSync('/dev/full'))('fails when the output cannot be written', () => {
    const options = { cwd: folder({ a: 'a' }), encoding: 'utf8' };
    const { status, stderr } = spawnSync('sh', ['-c', '"$0" "$1" cat a >/dev/full', process.execPath, AFS], options);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/^afs: cannot write to standard output: ENOSPC.*\n$/)]);
  });
});
