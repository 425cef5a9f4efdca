import { checkStaysInside } from '../../core/containment.js';
import { StorageError } from '../../core/errors.js';
import type { StorageObject } from '../../core/object.js';

/** As in Linux. */
const MOST_LINKS = 40;

/**
 * Goes down `names` one at a time, as the system would, and refuses a link that is absolute or climbs above the base.
 * So nothing outside is even looked at. `describe` never follows a link, and the last one counts only under `followsLast`.
 */
export async function checkLinks(
  names: readonly string[],
  followsLast: boolean,
  describe: (path: string) => Promise<StorageObject | undefined>,
): Promise<void> {
  const directories: string[] = [];
  const ahead = [...names];
  for (let links = 0; ahead.length > (followsLast ? 0 : 1); ) {
    const name = ahead.shift() as string;
    if (name === '..') {
      directories.pop();
      continue;
    }
    const path = [...directories, name].join('/');
    const object = await describe(path);
    if (object?.type === 'directory') directories.push(name);
    else if (object?.type !== 'symlink') return;
    else if (++links > MOST_LINKS) throw new StorageError('INVALID_ARGUMENT', 'its symbolic links lead in a circle');
    else ahead.unshift(...stepsOf(path, object.linkTarget));
  }
}

/** Any `..` among the steps comes first, and stays inside. */
function stepsOf(link: string, target: string | undefined): string[] {
  try {
    // Systems differ on whether a backslash parts two names.
    if (target && !target.includes('\\')) {
      checkStaysInside(link, target);
      return target.split('/').filter((name) => name !== '' && name !== '.');
    }
  } catch {}
  throw new StorageError('PERMISSION_DENIED', `the link ${JSON.stringify(link)} could lead out of the scope`);
}
