import { KIB } from '../core/options.js';
import { bodyOf, collect } from './body.js';
import { diskSpool } from './spool.js';

const BLOCK = 256 * KIB;

/** A list of plain data that may be longer than memory holds. Calls come one at a time. */
export class SpooledList<T> {
  length = 0;
  readonly #spool = diskSpool();
  readonly #blockEnds: number[] = [];
  #newest = '';

  async push(item: T): Promise<void> {
    this.length++;
    this.#newest += `,${JSON.stringify(item)}`;
    if (this.#newest.length < BLOCK) return;
    await this.#spool.append(bodyOf(Buffer.from(this.#newest)));
    this.#blockEnds.push(this.#spool.size);
    this.#newest = '';
  }

  /** The items in order, many at a time. */
  async *blocks(): AsyncIterable<T[]> {
    const parse = (text: string): T[] => JSON.parse(`[${text.slice(1)}]`);
    for (const [index, end] of this.#blockEnds.entries()) {
      const start = this.#blockEnds[index - 1] ?? 0;
      yield parse(String(await collect(this.#spool.read(start, end), end - start)));
    }
    yield parse(this.#newest);
  }

  close(): Promise<void> {
    return this.#spool.close();
  }
}
