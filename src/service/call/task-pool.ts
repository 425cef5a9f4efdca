import { throwIfAborted } from '../../core/abort.js';
import { MIB } from '../../core/options.js';
import type { Operation } from './operation.js';

const AT_FIRST = 64;
const AT_MOST = 128;
/** A large file takes more places, as it needs more connections and memory. */
const BYTES_PER_PLACE = MIB / 2;
const MOST_PLACES = 16;

/** Runs the tasks of a tree operation, many at once. The first to fail aborts the operation. */
export class TaskPool {
  #limit: number;
  readonly #adapts: boolean;
  #taken = 0;
  #waiting: (() => void)[] = [];

  constructor(
    private readonly operation: Operation,
    concurrency: number | undefined,
  ) {
    this.#adapts = concurrency === undefined;
    this.#limit = concurrency ?? AT_FIRST;
  }

  /** Resolves when the task has started. */
  async add(task: () => Promise<void>, size = 0): Promise<void> {
    const places = this.#adapts ? Math.min(MOST_PLACES, Math.ceil(size / BYTES_PER_PLACE) || 1) : 1;
    while (this.#taken + places > this.#limit) await this.#change();
    throwIfAborted(this.operation.signal);
    this.#taken += places;
    task()
      .catch((error) => this.operation.abort(error))
      .then(() => {
        this.#taken -= places;
        // A store that minds this many says so, and each side's gate then holds requests back.
        if (this.#adapts) this.#limit = Math.min(AT_MOST, this.#limit + 1);
        for (const wake of this.#waiting.splice(0)) wake();
      });
  }

  /** Waits until no task runs, and throws if the operation was aborted. */
  async drain(): Promise<void> {
    await this.idle();
    throwIfAborted(this.operation.signal);
  }

  async idle(): Promise<void> {
    while (this.#taken > 0) await this.#change();
  }

  /** Runs `work`, which adds tasks. If it fails, they are stopped, and have cleaned up, before it throws. */
  async supervise<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      this.operation.abort(error);
      await this.idle();
      throw error;
    }
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}
