import { posix } from 'node:path';
import { hasCode } from '../../src/core/errors.js';
import { alreadyExists, isForbidden, isRefusal, refusalOf, unlessRefused } from './errors.js';
import type { Remote } from './remote.js';

/** Another write that fails may take away a parent that it made, just as we have found it there. */
const MOST_ROUNDS = 3;

/** Makes the directories that one write needs, and can take them away again. Others may be making them too. */
export class Parents {
  /** Outermost first. */
  readonly #made: string[] = [];

  /** Runs `create`, and again after making the parents of `path` if they turn out to be missing. */
  async around<T>(remote: Remote, path: string, create: () => Promise<T>): Promise<T> {
    const parent = posix.dirname(path);
    for (let round = 1; ; round++) {
      try {
        return await create();
      } catch (error) {
        if (round === MOST_ROUNDS || parent === path || !hasCode(error, 'NOT_FOUND', 'UNKNOWN')) throw error;
        // Not every server says that a missing parent is the reason.
        if (error.code === 'UNKNOWN' && (await isDirectory(remote, parent))) throw error;
        await this.make(remote, parent);
      }
    }
  }

  /** Makes this directory and its parents, unless they are there. */
  async make(remote: Remote, path: string): Promise<void> {
    let own: unknown;
    const mkdir = () =>
      remote.mkdir(path).catch((error) => {
        own = error;
        throw error;
      });
    for (let round = 1; ; round++) {
      const refused = await refusalOf(this.around(remote, path, mkdir));
      if (!refused) return void this.#made.push(path);
      if (await isDirectory(remote, path)) return;
      const entry = await unlessRefused(remote.stat(path));
      if (entry?.type === 'directory') return;
      if (entry) throw alreadyExists(`the file ${path} is in a directory's place`);
      // The name may have been taken when we tried, and freed since. A parent has had its own rounds.
      if (round === MOST_ROUNDS || refused !== own || refused.code !== 'UNKNOWN') throw refused;
    }
  }

  /** The directories that have gained a name by these. */
  get holders(): string[] {
    return this.#made.map((path) => posix.dirname(path));
  }

  /** Removes those that were made here and are still empty. */
  async undo(remote: Remote): Promise<void> {
    for (const path of this.#made.toReversed()) await unlessRefused(remote.rmdir(path));
    this.#made.length = 0;
  }
}

async function isDirectory(remote: Remote, path: string): Promise<boolean> {
  try {
    return (await remote.stat(path, true)).type === 'directory';
  } catch (error) {
    if (!isRefusal(error)) throw error;
    // A drop box describes nothing, but may resolve a path.
    return isForbidden(error) && (await unlessRefused(remote.realpath(`${path}/.`))) !== undefined;
  }
}
