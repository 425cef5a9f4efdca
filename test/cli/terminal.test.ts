import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { AFS, afs, cleanEnvironment, until } from '../support/cli.js';
import { noise } from '../support/files.js';
import { installed } from '../support/servers.js';
import { folder, serve } from './support.js';

const MIB = 2 ** 20;
const BIG = noise(12 * MIB);

/** Runs a program in a terminal of 80 columns. The result reads the screen, and its `type` sends keys. */
function terminal(program, cwd) {
  const socket = join(folder(), 'socket');
  const env = cleanEnvironment({ LC_ALL: 'C.UTF-8', HOME: cwd });
  const tmux = (...rest) => spawnSync('tmux', ['-f', '/dev/null', '-S', socket, ...rest], { env, encoding: 'utf8' });
  tmux('new-session', '-d', '-x', '80', '-y', '24', '-c', cwd, ...program);
  onTestFinished(() => void tmux('kill-server'));
  const screen = () => tmux('capture-pane', '-p', '-J').stdout.replace(/ +$/gm, '').trimEnd();
  return Object.assign(screen, { type: (...keys) => void tmux('send-keys', ...keys) });
}

const inTerminal = (args, cwd) =>
  terminal(['sh', '-c', 'trap : INT; "$@"; echo "status $?"; read _', 'sh', process.execPath, AFS, ...args], cwd);

async function lastScreen(screen) {
  await until(() => screen().includes('status'));
  return screen();
}

describe.skipIf(!installed('tmux'))('on a terminal', () => {
  it('draws a bar in place, and leaves only the summary', async () => {
    const site = await serve({ big: BIG });
    site.stallAt = 6 * MIB;
    const screen = inTerminal(['cp', `${site.url}big`], folder());
    await until(() => /^big +█+░+ +50% +6\.0 MiB\/12\.0 MiB .*B\/s[^\n]*$/.test(screen()));
    site.release();
    await until(() => screen().includes('status'));
    expect(screen()).toMatch(/^1 file \(12\.0 MiB\) copied in \w+\nstatus 0$/);
  });

  it('escapes control characters in names', async () => {
    const screen = inTerminal(['ls'], folder({ 'a\x1b[2Jb\nc\u202e': '' }));
    await until(() => screen().includes('status'));
    expect(screen()).toBe('a\\u001b[2Jb\\nc\\u202e\nstatus 0');
  });

  it('shows retries', async () => {
    const site = await serve({ busy: 500 });
    const screen = inTerminal(['cat', `${site.url}busy`, '--retries', '2', '--retry-delay', '1'], folder());
    expect(await lastScreen(screen)).toMatch(/^retry 1 of 2 in .*\nretry 2 of 2 in .*\nafs: .*\nstatus 1$/);
  });

  it('shows what rm removed', async () => {
    const screen = inTerminal(['rm', '-r', 'd'], folder({ 'd/a': 'abc' }));
    expect(await lastScreen(screen)).toMatch(
      /^delete file:.*\/d\/a\ndelete file:.*\/d\/\n1 file \(3 B\) and 1 directory deleted\nstatus 0$/,
    );
  });

  it.each([
    [[], /interrupted; the partial download is kept, so the same command goes on from there\nstatus 130$/],
    [['--no-resume'], /interrupted\nstatus 130$/],
  ])('says after Ctrl-C whether cp %j resumes', async (flags, message) => {
    const [site, cwd] = [await serve({ big: BIG }), folder()];
    site.stallAt = 6 * MIB;
    const screen = inTerminal(['cp', `${site.url}big`, ...flags], cwd);
    await until(() => screen().includes('50%'));
    screen.type('C-c');
    expect(await lastScreen(screen)).toMatch(message);
    expect(existsSync(join(cwd, 'big.partial'))).toBe(flags.length === 0);
  });

  it('says after Ctrl-C that get goes on, where it skips what it has finished', async () => {
    const [site, cwd] = [await serve(), folder({ 'd/a': 'a', 'd/big': BIG })];
    const flags = ['--overwrite', 'never', '--concurrency', '1', '--bwlimit', '20K', '-v'];
    const screen = inTerminal(['get', './d', site.url, ...flags], cwd);
    await until(() => screen().includes('copy '));
    screen.type('C-c');
    expect(await lastScreen(screen)).toMatch(/interrupted; it has finished 1 file, so the same command goes on/);
  });

  for (const [shell, flag, setUp] of [
    ['bash', '--norc', ''],
    ['zsh', '-f', 'autoload compinit; compinit -u -D;'],
    ['fish', '--no-config', 'set fish_autosuggestion_enabled 0;'],
  ]) {
    it.skipIf(!installed(shell))(`completes commands, flags, values and files in ${shell}`, async () => {
      const cwd = folder({ script: (await afs(['completion', shell])).stdout, 'notes.txt': '' });
      const screen = terminal([shell, flag], cwd);
      const command = shell === 'fish' ? 'function afs; end' : 'afs() { :; }';
      screen.type(`${setUp} ${command}; source ./script; echo rea''dy`, 'Enter');
      await until(() => screen().includes('ready'));
      screen.type('afs -v sy', 'Tab', '--overw', 'Tab');
      await until(() => /afs -v sync --overwrite=?$/.test(screen()));
      screen.type('n', 'Tab', 'no', 'Tab');
      await until(() => screen().endsWith('.txt'));
      expect(screen()).toMatch(/afs -v sync --overwrite[ =]never notes\.txt$/);
    });
  }
});
