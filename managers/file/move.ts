import { basename, dirname } from 'node:path';
import { stagingName } from '../../src/core/staging-name.js';
import { errno, except, hasErrno } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, inside } from './file-system.js';
import { checkReplaceable, type Disk } from './replacement.js';

/** Another device, a mount point, or a directory that has just appeared at the destination. */
const MUST_COPY = ['EXDEV', 'EBUSY', 'ENOTEMPTY', 'EEXIST'];

/** Renames, or resolves to false with nothing changed. */
export async function move({ fs, directories }: Disk, from: string, to: string): Promise<boolean> {
  const [source, old] = await Promise.all([fs.lstat(from), fs.lstat(to).catch(except('ENOENT'))]);
  const sameInode = old?.id === source.id;
  if (old && !sameInode) {
    if (source.type !== 'directory') await checkReplaceable(fs, to, old, source.type);
    else if (old.type === 'directory' || old.type === 'symlink') return false;
    else throw errno('ENOTDIR');
  }
  const mayBeTwoNames = sameInode && source.type !== 'directory' && source.links > 1;
  const rename = async () => {
    await fs.rename(from, to);
    if (mayBeTwoNames) await dropSecondName(fs, from, to);
  };
  const parent = dirname(to);
  try {
    await exclusively(to, () => directories.within(parent, rename));
  } catch (error) {
    await directories.undo(parent);
    if (hasErrno(error, ...MUST_COPY)) return false;
    throw error;
  }
  directories.keep(parent);
  if (source.type === 'directory') directories.forgetFlushes();
  return true;
}

/**
 * rename() leaves both of two hard links in place. But on a disk that folds case, `from` and `to` may be one
 * name, which must stay: taking `from` away tells the two apart.
 */
async function dropSecondName(fs: FileSystem, from: string, to: string): Promise<void> {
  const aside = inside(dirname(from), stagingName(basename(from)));
  await fs.rename(from, aside);
  const remains = await fs.lstat(to).catch(() => undefined);
  await (remains ? fs.unlink(aside) : fs.rename(aside, to));
}
