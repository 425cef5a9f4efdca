import { ifFound, StorageError } from '../../src/core/errors.js';
import type { Listed } from '../../src/core/manager.js';
import { oneLine } from './errors.js';
import { childOf } from './paths.js';
import type { Child, Remote } from './remote.js';

const LOOKUPS_AT_ONCE = 256;

/** All of one directory, with the targets of its links. */
export async function listDirectory(remote: Remote, path: string): Promise<Listed[]> {
  const children = await remote.readdir(path);
  const doubtful = countDoubtful(children);
  const complete = async ({ name, entry: listed }: Child): Promise<Listed> => {
    checkName(name);
    const own = childOf(path, name);
    if (await isGarbled(remote, own, doubtful.get(name))) return unreadable(name, 'its name is not valid UTF-8');
    const entry = listed ?? (await ifFound(remote.stat(own)));
    if (entry && entry.type !== 'symlink') return { ...entry, path: name };
    const linkTarget = entry && (await ifFound(remote.readlink(own)));
    if (!entry || linkTarget === undefined) return { type: 'file', path: name, vanished: true };
    if (isDoubtful(linkTarget)) return unreadable(name, 'it is a link whose target is not valid UTF-8');
    return { ...entry, path: name, linkTarget };
  };
  const entries: Listed[] = [];
  for (let start = 0; start < children.length; start += LOOKUPS_AT_ONCE) {
    entries.push(...(await Promise.all(children.slice(start, start + LOOKUPS_AT_ONCE).map(complete))));
  }
  return entries;
}

/** ssh2 takes and gives paths only as text, with this character in place of bytes that are not UTF-8. */
export const isDoubtful = (text: string) => text.includes('\ufffd');

/** How often each doubtful name is listed. */
export function countDoubtful(children: readonly Child[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { name } of children) if (isDoubtful(name)) counts.set(name, (counts.get(name) ?? 0) + 1);
  return counts;
}

/** Whether a doubtful name, which is listed so many times, stands for a file that it does not reach. */
export async function isGarbled(remote: Remote, path: string, timesListed = 0): Promise<boolean> {
  return timesListed > 1 || (timesListed === 1 && !(await ifFound(remote.stat(path))));
}

function checkName(name: string): void {
  if (!/^\.{0,2}$|[/\0]/.test(name)) return;
  throw new StorageError('CORRUPT', `the server listed a name that no directory can hold (${oneLine(name)})`);
}

const unreadable = (path: string, reason: string): Listed => ({ type: 'file', path, unreadable: reason });
