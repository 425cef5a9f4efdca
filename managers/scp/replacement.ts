import { posix } from 'node:path';
import { ifFound } from '../../src/core/errors.js';
import { baseName } from '../../src/core/location.js';
import { stagingName } from '../../src/core/staging-name.js';
import { directoryInTheWay, isRefusal, unlessRefused } from './errors.js';
import { childOf } from './paths.js';
import type { Remote } from './remote.js';

/**
 * Renames onto a name that may be taken. A server that cannot do that in one step has the old file set aside
 * first, and put back if the rename fails.
 */
export class Replacement {
  /** Where the old file may be. It is no staging name, so that nothing discards what may be the only copy. */
  #aside: string | undefined;

  constructor(
    private readonly from: string,
    private readonly to: string,
  ) {}

  async run(remote: Remote): Promise<void> {
    const { from, to } = this;
    try {
      return await remote.rename(from, to);
    } catch (error) {
      const [source, old] = isRefusal(error)
        ? await Promise.all([from, to].map((path) => unlessRefused(remote.stat(path))))
        : [];
      if (!source || !old) throw error;
      if (old.type === 'directory') throw directoryInTheWay();
      if (remote.renameReplaces || source.type === 'directory') throw error;
    }
    this.#aside = childOf(posix.dirname(to), `${stagingName(baseName(to))}.old`);
    await remote.rename(to, this.#aside);
    await remote.rename(from, to);
    await unlessRefused(remote.remove(this.#aside));
    this.#aside = undefined;
  }

  /** After `run` has failed, at whatever step: leaves the old file in its place, or the new one and no other. */
  async recover(remote: Remote): Promise<void> {
    const aside = this.#aside;
    if (!aside) return;
    if (await ifFound(remote.stat(this.to))) await ifFound(remote.remove(aside));
    else await remote.rename(aside, this.to);
    this.#aside = undefined;
  }
}
