import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { sleep } from '../../src/core/abort.js';
import { hasCode, ifFound } from '../../src/core/errors.js';
import { baseName } from '../../src/core/location.js';
import { lockName, stagingName, stagingPrefixOf } from '../../src/core/staging-name.js';
import { refusalOf, unlessRefused } from './errors.js';
import { childOf } from './paths.js';
import type { Child, Remote } from './remote.js';

/** A lock that we have watched stay the same for this long, by our own clock, is broken. */
export const STALE_MS = 10_000;
const LONGEST_PAUSE_MS = 200;

/** How a lock looks from outside. Each holder's file has another name. */
interface State {
  modified?: Date;
  names: string[];
}

/** A process on the server itself holds the lock by a directory. Other files, such as those of NFS, do not count. */
const isHolder = ({ name, entry }: Child) => stagingPrefixOf(name) !== undefined || entry?.type === 'directory';

/**
 * The right to replace a file. The lock is a directory beside the file, and its holder is whoever has the
 * only staged file in it. The holder renames that file from there onto the target. To break the lock is to move the
 * file out, so a holder that was only slow finds that its rename fails: a wrong guess costs time, never an update.
 */
export class Lock {
  readonly #parent: string;
  readonly #name: string;
  readonly #directory: string;
  /** Our file's name in the lock. It is never used twice, so a request that arrives late finds nothing. */
  #guest: string | undefined;
  #mayBeOurs = false;
  #watched: { state?: State; since: number } | undefined;

  constructor(
    target: string,
    private readonly staged: string,
  ) {
    this.#parent = posix.dirname(target);
    this.#name = baseName(target);
    this.#directory = childOf(this.#parent, lockName(this.#name, 'commit'));
  }

  /**
   * Resolves to the path from which to rename the staged file. `check` is called before each wait, and throws if
   * there is no point in waiting. On a server that lets us make no directory there is no lock.
   */
  async take(remote: Remote, check: () => Promise<void>): Promise<string> {
    for (let pause = 10; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      this.#mayBeOurs = true;
      const refused = await refusalOf(remote.mkdir(this.#directory));
      this.#mayBeOurs = !refused;
      if (hasCode(refused, 'NOT_FOUND')) throw refused;
      const inside = !refused && (await this.#enter(remote));
      if (inside) return inside;
      const [state] = await Promise.all([this.#look(remote), check()]);
      if (!state && hasCode(refused, 'PERMISSION_DENIED', 'UNSUPPORTED')) return this.staged;
      if (!this.#isStale(state)) await sleep(pause * (0.5 + Math.random()));
      else if (state) await this.#break(remote, state.names);
      else if (refused) throw refused;
    }
  }

  /** Frees the lock once the staged file has been renamed. It stays if another has moved in. */
  async release(remote: Remote): Promise<void> {
    if (this.#mayBeOurs) await unlessRefused(remote.rmdir(this.#directory));
    this.#mayBeOurs = false;
    this.#guest = undefined;
  }

  /** Takes the staged file back to its own name, wherever a failure has left it, and frees the lock. */
  async leave(remote: Remote): Promise<void> {
    const guest = this.#guest;
    for (const directory of [this.#directory, this.#parent]) {
      if (guest) await unlessRefused(remote.rename(childOf(directory, guest), this.staged));
    }
    await this.release(remote);
  }

  async #enter(remote: Remote): Promise<string | undefined> {
    const guest = stagingName(this.#name);
    const path = childOf(this.#directory, guest);
    this.#guest = guest;
    const refused = await refusalOf(remote.rename(this.staged, path));
    if (refused) {
      // Either the lock was broken while it was empty, or the staged file is gone.
      await remote.stat(this.staged);
      if (refused.code !== 'NOT_FOUND' && (await this.#look(remote))) throw refused;
    } else {
      // Of two that come to share the directory, the later sees the earlier.
      const names = await this.#names(remote);
      if (!names || (names.length === 1 && names[0] === guest)) return path;
    }
    await this.leave(remote);
    return undefined;
  }

  /** Resolves to `undefined` if there is no lock. */
  async #look(remote: Remote): Promise<State | undefined> {
    const [entry, names = []] = await Promise.all([ifFound(remote.stat(this.#directory)), this.#names(remote)]);
    return entry && { modified: entry.modified, names };
  }

  /** Resolves to `undefined` if the server does not let us list them. */
  async #names(remote: Remote): Promise<string[] | undefined> {
    try {
      return (await remote.readdir(this.#directory)).filter(isHolder).map(({ name }) => name);
    } catch (error) {
      if (hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED')) return undefined;
      // The directory went away under the listing. A lost connection fails the next request too.
      if (hasCode(error, 'NOT_FOUND', 'UNKNOWN', 'UNAVAILABLE')) return [];
      throw error;
    }
  }

  #isStale(state: State | undefined): boolean {
    if (!this.#watched || !isDeepStrictEqual(this.#watched.state, state))
      this.#watched = { state, since: performance.now() };
    return performance.now() - this.#watched.since >= STALE_MS;
  }

  async #break(remote: Remote, names: string[]): Promise<void> {
    const moveOut = (name: string) =>
      refusalOf(remote.rename(childOf(this.#directory, name), childOf(this.#parent, name)));
    await Promise.all(names.filter(stagingPrefixOf).map(moveOut));
    await unlessRefused(remote.rmdir(this.#directory));
    // A lock that we cannot empty, such as another account's, can be moved away whole.
    const isStuck = this.#isStale(await this.#look(remote));
    if (isStuck) await ifFound(remote.rename(this.#directory, childOf(this.#parent, stagingName(this.#name))));
    this.#watched = undefined;
  }
}
