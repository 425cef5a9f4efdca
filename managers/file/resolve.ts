import { basename, dirname, isAbsolute } from 'node:path';
import { errno, except, unlessMissing } from './errors.js';
import { type FileSystem, inside } from './file-system.js';

/** As in Linux. */
export const MAX_LINK_HOPS = 40;

/** `path` with its links resolved, the last only under `follow`. Any part of it may be missing. */
export async function resolve(fs: FileSystem, path: string, follow: boolean): Promise<string> {
  let hops = 0;

  const inRealParent = async (each: string) => {
    const [parent, name] = [await fully(dirname(each)), basename(each)];
    if (name === '..') return dirname(parent);
    return name === '.' ? parent : inside(parent, name);
  };

  const fully = async (each: string): Promise<string> => {
    // `realpath` takes a call for each segment, even to find that the last is missing.
    const real = (await fs.stat(each).catch(unlessMissing)) && (await fs.realpath(each).catch(unlessMissing));
    if (real !== undefined || dirname(each) === each) return real ?? each;
    const place = await inRealParent(each);
    const target = await fs.readlink(place).catch(except('ENOENT', 'ENOTDIR', 'EINVAL'));
    if (target === undefined) return place;
    if (++hops > MAX_LINK_HOPS) throw errno('ELOOP');
    return fully(isAbsolute(target) ? target : inside(dirname(place), target));
  };

  // A directory gets its stored spelling, as what is inside it does. A file does not, so its case can be changed.
  const whole = follow || (await fs.lstat(path).catch(unlessMissing))?.type === 'directory';
  return whole ? fully(path) : inRealParent(path);
}
