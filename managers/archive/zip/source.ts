import { StorageError } from '../../../src/core/errors.js';
import type { Entry } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import type { Spool } from '../../../src/core/spool.js';
import { collect } from '../../../src/stream/body.js';
import type { Context } from '../format.js';

/** The end record with the longest comment, and the two zip64 records before it. */
const TAIL = 22 + 0xffff + 20 + 56;
/** A larger entry or directory is worth several connections. */
const LARGEST_REQUEST = 16 * MIB;

/** The bytes of one version of a zip, by range. Its tail is kept, and so is all of a file that has no ranges. */
export class ZipSource {
  readonly file: Entry;
  readonly size: number;
  readonly tail: Buffer;
  readonly #context: Context;
  readonly #spool: Spool | undefined;

  static async open(context: Context): Promise<ZipSource> {
    const { entry, body, offset, ranged, close } = await context.container.read({ last: TAIL });
    const spool = ranged ? undefined : context.spool();
    try {
      await spool?.append(body);
      const tail = await collect(spool?.read(Math.max(0, spool.size - TAIL), spool.size) ?? body);
      return new ZipSource(context, entry, spool?.size ?? offset + tail.length, tail, spool);
    } catch (error) {
      await spool?.close();
      throw error;
    } finally {
      close();
    }
  }

  private constructor(context: Context, file: Entry, size: number, tail: Buffer, spool: Spool | undefined) {
    this.#context = context;
    this.#spool = spool;
    this.file = file;
    this.size = size;
    this.tail = tail;
  }

  /** Nothing is fetched until the body is first read. With `inBulk`, speed matters more than the count of requests. */
  async *read(start: number, end: number, inBulk = false): Body {
    const tailStart = this.size - this.tail.length;
    const split = Math.min(end, tailStart);
    if (start < split) yield* this.#spool?.read(start, split) ?? this.#fetch(start, split, inBulk);
    if (end > split) yield Buffer.from(this.tail.subarray(Math.max(0, start - tailStart), end - tailStart));
  }

  async close(): Promise<void> {
    await this.#spool?.close();
  }

  async *#fetch(start: number, end: number, inBulk: boolean): Body {
    const oneRequest = !inBulk && end - start <= LARGEST_REQUEST;
    const reply = await this.#context.container.read({ start, end }, this.file.version, oneRequest);
    try {
      if ((reply.entry.size ?? this.size) !== this.size) {
        throw new StorageError('SOURCE_CHANGED', 'the archive changed while it was being read');
      }
      yield* reply.body;
    } finally {
      reply.close();
    }
  }
}
