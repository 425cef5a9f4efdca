import { randomUUID } from 'node:crypto';
import { basename, dirname } from 'node:path';
import { errno, except, hasErrno, ignore } from './errors.js';
import { exclusively } from './exclusive.js';
import { type FileSystem, inside } from './file-system.js';
import { checkReplaceable, type Disk } from './replacement.js';

/** Another device, a mount point, or a directory that has just appeared at the destination. */
const MUST_COPY = ['EXDEV', 'EBUSY', 'ENOTEMPTY', 'EEXIST'];

/** Renames, or resolves to false with nothing changed. */
export async function move({ fs, directories }: Disk, from: string, to: string): Promise<boolean> {
  if (dirname(from) === from) return false;
  const [source, old] = await Promise.all([fs.lstat(from), fs.lstat(to).catch(except('ENOENT'))]);
  const sameInode = old?.id === source.id;
  if (old && !sameInode) {
    if (source.type !== 'directory') await checkReplaceable(fs, to, old, source.type);
    else if (old.type === 'directory' || old.type === 'symlink') return false;
    else throw errno('ENOTDIR');
  }
  const mayBeTwoNames = sameInode && source.type !== 'directory' && source.links > 1;
  const parent = dirname(to);
  const rename = async () => {
    await fs.rename(from, to);
    const didNothing = mayBeTwoNames || (sameInode && !(await fs.readdir(parent)).includes(basename(to)));
    if (didNothing) await renameInTwoSteps(fs, from, to);
  };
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
 * rename() leaves both of two hard links in place, and on some disks that fold case it leaves a name as it is spelled.
 * Taking `from` away tells the two apart. Its name in between is no staging name, as those are cleaned up after a kill.
 */
async function renameInTwoSteps(fs: FileSystem, from: string, to: string): Promise<void> {
  const aside = inside(dirname(from), `afs-renaming-${randomUUID()}`);
  await fs.rename(from, aside);
  const [taken, remaining] = await Promise.all([aside, to].map((path) => fs.lstat(path).catch(ignore)));
  // Either name may have been given to another file meanwhile.
  await (taken && taken.id === remaining?.id ? fs.unlink(aside) : fs.rename(aside, to));
}
