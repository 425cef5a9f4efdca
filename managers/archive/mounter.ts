import type { Container } from '../../src/core/archives.js';
import { StorageError } from '../../src/core/errors.js';
import type { Manager } from '../../src/core/manager.js';
import { type Limits, MIB } from '../../src/core/options.js';
import type { Spool } from '../../src/core/spool.js';
import type { Context } from './format.js';
import { checkExpansion } from './limits.js';
import { ArchiveManager } from './manager.js';
import { Recent } from './recent.js';
import { tarFormat } from './tar/index.js';
import { type DirectoryCache, zipFormat } from './zip/index.js';

/** Makes managers, and holds what those of one service share. */
export class Mounter {
  readonly #spool: () => Spool;
  readonly #directories: DirectoryCache = new Recent(64 * MIB);
  /** The sizes of outermost archives: nesting must not multiply how far one may expand. */
  readonly #storedSizes = new Recent<number>(1024);

  constructor(spool: () => Spool) {
    this.#spool = spool;
  }

  mount(scheme: string, container: Container, limits: Required<Limits>): Manager {
    let outermost = container.at;
    while (outermost.container) outermost = outermost.container;
    const { href } = outermost;
    let noted: number | undefined;
    const context: Context = {
      container,
      limits,
      spool: this.#spool,
      checkExpansion: (unpacked, stored) => {
        if (outermost === container.at && stored !== noted) this.#storedSizes.set(href, stored);
        noted = stored;
        if (unpacked <= limits.archiveExpansionFrom) return;
        checkExpansion(unpacked, Math.min(stored, this.#storedSizes.get(href) ?? stored), limits);
      },
    };
    if (scheme === 'zip') return new ArchiveManager(zipFormat(context, this.#directories), context);
    if (scheme === 'tar') return new ArchiveManager(tarFormat(context), context);
    throw new StorageError('UNSUPPORTED', `there is no archive format named "${scheme}"`);
  }
}
