import { type ChildProcess, spawn } from 'node:child_process';
import { abortError, onAbort, throwIfAborted } from '../core/abort.js';
import { StorageError } from '../core/errors.js';
import { safeCause } from '../core/redact.js';

const KEPT_OUTPUT = 64 * 1024;
/** How long a program has to end by itself, and its children to let go of its output. */
const GRACE = 2000;

/** How to run a program. */
export interface Launch {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  input?: string;
  signal?: AbortSignal;
  /** Fails with `TIMEOUT` after so many milliseconds without output, until the output matches `until`. */
  patience?: { timeout: number; until?: RegExp };
}

/** How a program ended. Only the end of long output is kept. */
export interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

/**
 * Runs a program with no shell and no terminal to prompt on. It settles only once the program has ended,
 * and ends what the program has left running.
 * A program that is not installed is `UNSUPPORTED`, with the advice to install `product`.
 */
export async function run(program: string, product: string, args: readonly string[], launch: Launch): Promise<Outcome> {
  const { cwd, env, input, signal, patience } = launch;
  throwIfAborted(signal);
  // A session of its own has no terminal, and can be ended with all its children.
  const child = spawn(program, args, { cwd, env, detached: process.platform !== 'win32', windowsHide: true });
  const output = { stdout: '', stderr: '' };
  const timers: NodeJS.Timeout[] = [];
  let failure: StorageError | undefined;
  const stop = (reason: StorageError) => {
    failure ??= reason;
    kill(child, 'SIGTERM');
    timers.push(setTimeout(() => kill(child, 'SIGKILL'), GRACE));
  };
  const onSilence = () => stop(new StorageError('TIMEOUT', `${program} got nothing for ${patience?.timeout} ms`));
  let watchdog = patience?.timeout ? setTimeout(onSilence, patience.timeout) : undefined;
  const relax = () => {
    clearTimeout(watchdog);
    watchdog = undefined;
  };
  const ended = new Promise<number | null>((resolve, reject) => {
    child.on('error', (error: NodeJS.ErrnoException) => reject(launchError(program, product, error)));
    child.on('close', resolve).on('exit', (status) => {
      relax();
      timers.push(setTimeout(resolve, GRACE, status));
    });
  });
  for (const name of ['stdout', 'stderr'] as const) {
    child[name]?.setEncoding('utf8').on('data', (text: string) => {
      output[name] = (output[name] + text).slice(-KEPT_OUTPUT);
      if (patience?.until?.test(output[name].slice(-text.length - 100))) relax();
      watchdog?.refresh();
    });
  }
  child.stdin?.on('error', () => {}).end(input);
  const cancels = [onAbort(signal, () => signal && stop(abortError(signal))), onExit(() => kill(child, 'SIGKILL'))];
  try {
    const status = await ended;
    if (failure) throw failure;
    return { ok: status === 0, ...output };
  } finally {
    kill(child, 'SIGKILL');
    relax();
    for (const timer of timers) clearTimeout(timer);
    for (const cancel of cancels) cancel();
    child.stdout?.destroy();
    child.stderr?.destroy();
  }
}

const atExit = new Set<() => void>();
const runAtExit = () => {
  for (const callback of atExit) callback();
};

/** Calls back if the process exits. Returns a function that cancels this. */
export function onExit(callback: () => void): () => void {
  if (atExit.size === 0) process.on('exit', runAtExit);
  atExit.add(callback);
  return () => {
    if (atExit.delete(callback) && atExit.size === 0) process.off('exit', runAtExit);
  };
}

function kill(child: ChildProcess, signal: NodeJS.Signals): void {
  if (child.pid === undefined) return;
  try {
    process.kill(-child.pid, signal);
  } catch {
    // The group has ended, or the system has no groups.
    child.kill(signal);
  }
}

function launchError(program: string, product: string, error: NodeJS.ErrnoException): StorageError {
  const cause = safeCause(error);
  if (error.code !== 'ENOENT')
    return new StorageError('UNKNOWN', `${program} did not start (${error.code})`, { cause });
  return new StorageError('UNSUPPORTED', `there is no program "${program}" on the PATH; install ${product}`, { cause });
}
