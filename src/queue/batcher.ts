import { createHash } from 'node:crypto';
import type { DelegatedFile } from '../core/delegate.js';
import { MIB } from '../core/options.js';
import type { ProducerOptions } from './options.js';

/** How many cuts by name fall, on average, within a full batch. */
const CUTS = 2;

/**
 * Cuts a listing into batches. Most cuts fall after a file that its name's hash picks, so that when a file comes or goes
 * between two listings, the batches further on are the same and a restarted run knows them.
 */
export class Batcher {
  readonly #mostFiles: number;
  readonly #mostBytes: number;
  #files: DelegatedFile[] = [];
  #bytes = 0;

  constructor({ batchFiles = 1000, batchSize = 256 * MIB }: ProducerOptions) {
    this.#mostFiles = batchFiles;
    this.#mostBytes = batchSize;
  }

  /** Returns whether the batch ends with this file. */
  add(file: DelegatedFile): boolean {
    const { path, size = 0 } = file.object;
    this.#bytes += size;
    if (this.#files.push(file) >= this.#mostFiles || this.#bytes >= this.#mostBytes) return true;
    const share = Math.max(1 / this.#mostFiles, size / this.#mostBytes);
    return createHash('sha256').update(path).digest().readUInt32BE() / 2 ** 32 < CUTS * share;
  }

  take(): DelegatedFile[] {
    this.#bytes = 0;
    return this.#files.splice(0);
  }
}
