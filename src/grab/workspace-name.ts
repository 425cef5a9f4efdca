// A workspace's name says which process made it, so there is no moment at which it lacks that proof.
import { hash, randomUUID } from 'node:crypto';
import { lstat, readdir, readFile, readlink } from 'node:fs/promises';
import { hostname } from 'node:os';
import type { Location } from '../core/location.js';

const NAME = /^\.afs-grab-(?<machine>[\da-f]{12})-(?<pid>[1-9]\d*)-[\da-f]{12}$/;

const ignore = () => undefined;

export async function newWorkspaceName(): Promise<string> {
  return `.afs-grab-${await thisMachine()}-${process.pid}-${randomUUID().slice(-12)}`;
}

/**
 * This user's workspaces whose process has ended, in `directory` and above it. A grab that was killed after
 * it made its destination has left one further up.
 */
export async function* abandonedAbove(directory: Location): AsyncIterable<Location> {
  for (const name of (await readdir(new URL(directory.href)).catch(ignore)) ?? []) {
    const maker = NAME.exec(name)?.groups;
    if (!maker || maker.machine !== (await thisMachine()) || !hasEnded(Number(maker.pid))) continue;
    const at = directory.child(name);
    const found = await lstat(new URL(at.href)).catch(ignore);
    if (found?.isDirectory() && found.uid === (process.getuid?.() ?? found.uid)) yield at;
  }
  if (directory.path !== '') yield* abandonedAbove(directory.parent);
}

/** Names all that a process id depends on: the host, and the container. */
async function thisMachine(): Promise<string> {
  const onLinux = [readFile('/etc/machine-id', 'utf8').catch(ignore), readlink('/proc/self/ns/pid').catch(ignore)];
  return hash('sha1', [hostname(), ...(await Promise.all(onLinux))].join('\n')).slice(0, 12);
}

function hasEnded(pid: number): boolean {
  try {
    return !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
