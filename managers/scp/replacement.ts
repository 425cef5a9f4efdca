import { posix } from 'node:path';
import { ifFound } from '../../src/core/errors.js';
import { baseName } from '../../src/core/location.js';
import { stagingName, stagingPrefixOf } from '../../src/core/staging-name.js';
import { directoryInTheWay, refusalOf, unlessRefused } from './errors.js';
import { childOf } from './paths.js';
import { looksSame, type Remote, type RemoteEntry } from './remote.js';

const MOST_TRIES = 8;

/**
 * Renames onto a name that may be taken. A server that cannot do that in one step has the old file set aside
 * first, and put back if the rename fails.
 */
export class Replacement {
  /** Where the old file may be. It is no staging name, so that nothing discards what may be the only copy. */
  #aside: string | undefined;
  #incoming: RemoteEntry | undefined;

  constructor(
    private readonly from: string,
    private readonly to: string,
  ) {}

  async run(remote: Remote): Promise<void> {
    const { from, to } = this;
    for (let tries = 1; ; tries++) {
      const refused = await refusalOf(remote.rename(from, to));
      if (!refused) return;
      const [source, old] = await Promise.all([from, to].map((path) => unlessRefused(remote.stat(path))));
      if (!source) throw refused;
      if (old?.type === 'directory') throw directoryInTheWay();
      this.#incoming = source;
      if (old && !remote.renameReplaces && source.type !== 'directory') break;
      // Some servers delete the old file and then rename, and fail if another writer deletes it first.
      const mayHaveRaced = refused.code === 'UNKNOWN' && stagingPrefixOf(baseName(from)) !== undefined;
      if (!mayHaveRaced || tries === MOST_TRIES) throw refused;
    }
    this.#aside = childOf(posix.dirname(to), `${stagingName(baseName(to))}.old`);
    await remote.rename(to, this.#aside);
    await remote.rename(from, to);
    await unlessRefused(remote.remove(this.#aside));
    this.#aside = undefined;
  }

  /** After `run` has failed, at whatever step: the old file goes only if the new one is shown to have its place. */
  async recover(remote: Remote): Promise<void> {
    const { from, to } = this;
    const aside = this.#aside;
    if (!aside) return;
    const [source, old] = await Promise.all([from, aside].map((path) => ifFound(remote.stat(path))));
    const present = old && (await ifFound(remote.stat(to)));
    if (old && !present) await remote.renameNew(aside, to);
    else if (present && !source && looksSame(present, this.#incoming)) await ifFound(remote.remove(aside));
    this.#aside = undefined;
  }
}
