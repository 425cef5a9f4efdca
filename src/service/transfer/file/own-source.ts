// A store that writes in place empties a file first, and another host name, a mount or a link can make that the source.
import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Entry } from '../../../core/manager.js';
import type { Found } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import { folded } from '../../write/destination.js';
import { isOneDirectory, resolved } from '../proof/probe.js';

/** For each destination, the pairs of directories that have been probed. */
const probed = new WeakMap<Store, Map<string, Promise<boolean>>>();

/** Whether a write to `to` might empty the file that is to be read. It rejects where a probe shows that it would. */
export async function mayEmptySource(source: Store, item: Found, dest: Store, to: Location): Promise<boolean> {
  if (!dest.capabilities.writesInPlace || item.at.container) return false;
  const isOnDisk = source.capabilities.directories === 'real';
  let there: Entry;
  try {
    there = await dest.stat(to, true);
  } catch (error) {
    // Any other failure is the write's to report, or a drop box's refusal of a look.
    return isOnDisk && !hasCode(error, 'NOT_FOUND');
  }
  const { size = there.size, modified } = item.object;
  // A file on a disk may have been written to since it was listed, so only an earlier time shows another file.
  const isOlder = there.modified && modified && secondOf(there.modified) < secondOf(modified);
  if (!isOnDisk || isOlder) return size === (there.size ?? size);
  const from = await resolved(source, item.at);
  if (folded(from.name) !== folded(to.name) || !(await shareDirectory(source, from, dest, to))) return true;
  throw new StorageError('INVALID_ARGUMENT', 'the source and the destination are one file under two names', {
    url: String(to),
  });
}

function secondOf(time: Date): number {
  return Math.floor(time.getTime() / 1000);
}

/** False also where no probe may be written. */
function shareDirectory(source: Store, from: Location, dest: Store, to: Location): Promise<boolean> {
  const answers = probed.get(dest) ?? new Map<string, Promise<boolean>>();
  const key = `${from.parent.href}\n${to.parent.href}`;
  const answer = answers.get(key) ?? isOneDirectory(dest, to.parent, source, [from.parent]).catch(() => false);
  probed.set(dest, answers.set(key, answer));
  return answer;
}
