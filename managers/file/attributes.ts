import { StorageError } from '../../src/core/errors.js';
import type { Attributes } from '../../src/core/object.js';
import { unlessRefused } from './errors.js';
import { type FileSystem, isSpecial } from './file-system.js';

/** Changes the attributes of what is at `path`, and of nothing that it links to. */
export async function setAttributes(fs: FileSystem, path: string, attributes: Attributes): Promise<void> {
  const status = await fs.lstat(path);
  if (isSpecial(status)) throw new StorageError('UNSUPPORTED', `it is a ${status.type}`);
  const { mode, modified } = attributes;
  // Refused to its owner, an attribute is one that the disk does not keep, which no write fails for either.
  const onError = status.ours ? unlessRefused : undefined;
  if (mode !== undefined && status.type !== 'symlink') await fs.chmod(path, mode).catch(onError);
  if (modified) await fs.lutimes(path, modified.getTime()).catch(onError);
  await applyLabels(fs, path, attributes);
}

/** Stores the attributes other than mode and time, where the file system has a place for them. */
export async function applyLabels(fs: FileSystem, path: string, attributes: Attributes): Promise<void> {
  if (!fs.setLabels) return;
  const { mode: _mode, modified: _modified, ...labels } = attributes;
  const given = Object.entries(labels).filter(([, value]) => value !== undefined);
  if (given.length > 0) await fs.setLabels(path, Object.fromEntries(given));
}
