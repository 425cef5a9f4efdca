import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const LONGEST_RUN = 180_000;

/**
 * Runs a command as a whole process, under GNU time. Times are in seconds, and `rss` is in MB.
 * `command` is `{ argv, env?, cwd?, stdout?, longest? }`; `stdout` names a file for its output, which is otherwise
 * returned. It is killed after `longest` milliseconds.
 */
export async function measure({ argv, env, cwd, stdout, longest = LONGEST_RUN }, scratch) {
  const report = join(scratch, 'time.txt');
  const started = performance.now();
  const child = spawn('/usr/bin/time', ['-o', report, '-f', '%U %S %M', ...argv], {
    cwd,
    env: {
      PATH: process.env.PATH,
      HOME: scratch,
      AWS_EC2_METADATA_DISABLED: 'true',
      METADATA_SERVER_DETECTION: 'none',
      ...env,
    },
    stdio: ['ignore', stdout ? openSync(stdout, 'w') : 'pipe', 'pipe'],
    detached: true,
  });
  const said = { out: '', errors: '' };
  child.stdout?.on('data', (text) => (said.out += text));
  child.stderr.on('data', (text) => (said.errors += text));
  const kill = () => process.kill(-child.pid, 'SIGKILL');
  const timer = setTimeout(kill, longest);
  process.once('exit', kill);
  const [status] = await once(child, 'close');
  const wall = (performance.now() - started) / 1000;
  clearTimeout(timer);
  process.off('exit', kill);
  if (status !== 0)
    throw new Error(status === null ? 'timed out' : `exit ${status}: ${said.errors.trim().slice(-300)}`);
  const [user, system, kibibytes] = readFileSync(report, 'utf8').split(' ').map(Number);
  return { wall, cpu: user + system, rss: (kibibytes * 1024) / 1e6, output: said.out };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
