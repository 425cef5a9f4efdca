import { hash, randomUUID } from 'node:crypto';
import { readFile, readlink } from 'node:fs/promises';
import { hostname } from 'node:os';
import { hasErrno, ignore } from './errors.js';

/** A process. The optional fields are known on Linux. */
export interface Owner {
  host: string;
  pid: number;
  boot?: string;
  pidNamespace?: string;
  /** In clock ticks since boot: it tells a process from a later one with its pid. */
  started?: string;
}

const TOKEN = /^(\w{8})-(\w{8})-(\w{8})-([1-9]\d*)-(\d*)-\w{12}$/;

let self: Promise<Owner> | undefined;

export function thisProcess(): Promise<Owner> {
  self ??= Promise.all([
    readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(ignore),
    readlink('/proc/self/ns/pid').catch(ignore),
    startOf(process.pid),
  ]).then(([boot, pidNamespace, started]) => ({
    host: hostname(),
    pid: process.pid,
    boot: boot?.trim(),
    pidNamespace,
    started,
  }));
  return self;
}

/** A file name that is never used again, and that tells its owner. */
export function newToken(owner: Owner): string {
  return [...machineOf(owner), owner.pid, owner.started, randomUUID().slice(-12)].join('-');
}

export function isToken(name: string): boolean {
  return TOKEN.test(name);
}

/** Whether the owner of a token still runs, or `undefined` if that cannot be told from here. */
export async function isRunning(token: string): Promise<boolean | undefined> {
  const [, host, boot, pidNamespace, pid, started] = TOKEN.exec(token) ?? [];
  const [ownHost, ownBoot, ownPidNamespace] = machineOf(await thisProcess());
  if (host !== ownHost) return undefined;
  if (boot !== ownBoot) return false;
  if (pidNamespace !== ownPidNamespace) return undefined;
  if (!pidExists(Number(pid))) return false;
  const actual = await startOf(Number(pid));
  return actual === undefined || !started ? undefined : actual === started;
}

function machineOf({ host, boot, pidNamespace }: Owner): string[] {
  return [host, boot, pidNamespace].map((part) => hash('sha1', String(part)).slice(0, 8));
}

function pidExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return hasErrno(error, 'EPERM');
  }
}

/** When a process started, or `ended` for one that only waits to be reaped. */
async function startOf(pid: number): Promise<string | undefined> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch(ignore);
  // The fields that follow the command's name: the state is the first, and the start time the twentieth.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? 'ended' : fields?.[19];
}
