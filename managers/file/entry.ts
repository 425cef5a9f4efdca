import type { Entry } from '../../src/core/manager.js';
import type { FileSystem, Status } from './file-system.js';

/** Describes all but a link. What has no true size has no version either, and is read as a plain stream. */
export function entryOf({ type, size, version, mode, modified, changed, labels }: Status): Entry {
  if (type === 'directory') return { type, mode, modified, changed, ...labels };
  if (type !== 'file') return { type: 'file', unreadable: `it is a ${type}` };
  if (size === undefined) return { type, mode, modified };
  return { type, size, version, mode, modified, changed, ...labels };
}

/** Describes a file by its status while it was staged. The rename has moved its ctime since. */
export function publishedEntry(status: Status): Entry {
  return entryOf({ ...status, changed: undefined });
}

export async function describe(fs: FileSystem, path: string, status: Status): Promise<Entry> {
  if (status.type !== 'symlink') return entryOf(status);
  const { type, modified, changed, labels } = status;
  return { type, modified, changed, ...labels, linkTarget: await fs.readlink(path) };
}
