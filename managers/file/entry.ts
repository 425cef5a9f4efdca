import type { Entry } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import type { FileSystem, Status } from './file-system.js';

/** Describes all but a link. What has no true size has no version either, and is read as a plain stream. */
export function entryOf({ type, size, version, mode, modified, labels }: Status): Entry {
  if (type === 'directory') return { type, mode, modified, ...labels };
  if (type !== 'file') return { type: 'file', unreadable: `it is a ${type}` };
  if (size === undefined) return { type, mode, modified };
  return { type, size, version, mode, modified, ...labels };
}

export async function describe(fs: FileSystem, path: string, status: Status): Promise<Entry> {
  if (status.type !== 'symlink') return entryOf(status);
  return { type: 'symlink', modified: status.modified, ...status.labels, linkTarget: await fs.readlink(path) };
}

/** Stores the attributes other than mode and time, where the file system has a place for them. */
export async function applyLabels(fs: FileSystem, path: string, attributes: Attributes): Promise<void> {
  if (!fs.setLabels) return;
  const { mode: _mode, modified: _modified, ...labels } = attributes;
  const given = Object.entries(labels).filter(([, value]) => value !== undefined);
  if (given.length > 0) await fs.setLabels(path, Object.fromEntries(given));
}
