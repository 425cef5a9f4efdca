import type { ArchiveKind } from '../../src/core/store-kind.js';
import { createArchives } from './index.js';

export type { ZipOptions } from './options.js';

/** The inside of zips and tars, and the codecs of `extract`. */
export const archiveStore: ArchiveKind = { createArchives };
