import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

/** The built command. `npm test` builds it first; before a bare `npx vitest`, run `npm run build`. */
export const AFS = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const OF_THE_MACHINE = /^(AFS_|AWS_|AZURE_|GOOGLE_|SSH_|STORAGE_EMULATOR|NO_COLOR|FORCE_COLOR|(HTTPS?|ALL|NO)_PROXY)/i;

/** The environment without the machine's credentials and proxies, and with no look-up of a cloud's metadata server. */
export function cleanEnvironment(added = {}) {
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_THE_MACHINE.test(name))),
    AWS_EC2_METADATA_DISABLED: 'true',
    METADATA_SERVER_DETECTION: 'none',
    AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
    ...added,
  };
}

/**
 * Starts the command, and kills it if it outlives the test. `input` is its standard input; `null` leaves that open.
 * `done` resolves to `{ status, signal, stdout, stderr, bytes, records }`: `bytes` is standard output undecoded, and
 * `records` is its JSON Lines.
 */
export function startAfs(args, { env = {}, cwd = undefined, input = '', nodeArgs = [] } = {}) {
  const child = spawn(process.execPath, [...nodeArgs, AFS, ...args], { cwd, env: cleanEnvironment(env) });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [out, err] = [[], []];
  child.stdout.on('data', (chunk) => out.push(chunk));
  child.stderr.on('data', (chunk) => err.push(chunk));
  child.stdin.on('error', () => {});
  if (input !== null) child.stdin.end(input);
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => {
      const bytes = Buffer.concat(out);
      resolve({
        status,
        signal,
        bytes,
        stderr: Buffer.concat(err).toString(),
        get stdout() {
          return bytes.toString();
        },
        get records() {
          return (bytes.toString().match(/^\{.*/gm) ?? []).map((line) => JSON.parse(line));
        },
      });
    });
  });
  return { child, done };
}

/** Runs the command to its end. */
export const afs = (args, options = {}) => startAfs(args, options).done;

/** Waits until `condition` holds. The test's own timeout ends the wait. */
export async function until(condition) {
  let waiting = true;
  onTestFinished(() => {
    waiting = false;
  });
  while (waiting && !(await condition())) await sleep(15);
}
