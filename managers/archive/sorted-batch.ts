import { throwIfAborted } from '../../src/core/abort.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Batch, BatchEntry } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import type { Spool } from '../../src/core/spool.js';
import { untilAborted } from '../../src/stream/body.js';

/** Sets every change aside, and at the commit gives the additions to `batch` in the order of their paths. */
export class SortedBatch implements Batch {
  readonly #additions = new Map<string, Parameters<Batch['add']>>();
  readonly #removals: Location[] = [];

  constructor(
    private readonly batch: Batch,
    private readonly spool: Spool,
    private readonly signal: AbortSignal,
  ) {}

  async add(at: Location, entry: BatchEntry, body?: Body): Promise<void> {
    const start = this.spool.size;
    if (body) await this.spool.append(untilAborted(body, this.signal));
    this.#additions.set(withoutSlash(at.path), [at, entry, body && this.spool.read(start, this.spool.size)]);
  }

  remove(at: Location): void {
    this.#removals.push(at);
  }

  async commit(): Promise<void> {
    // A file may be taking the place of a directory.
    for (const at of this.#removals) this.batch.remove(at);
    for (const [, addition] of [...this.#additions].sort(([a], [b]) => (a < b ? -1 : 1))) {
      throwIfAborted(this.signal);
      await this.batch.add(...addition);
    }
    await this.batch.commit();
    await this.spool.close();
  }

  async abort(): Promise<void> {
    await this.batch.abort();
    await this.spool.close();
  }
}
