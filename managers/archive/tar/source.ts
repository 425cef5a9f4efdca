import { StorageError } from '../../../src/core/errors.js';
import type { Entry } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { bodyOf, counted } from '../../../src/stream/body.js';
import { peek } from '../bodies.js';
import { CODECS, type Codec } from '../codecs/index.js';
import { Cursor } from '../cursor.js';
import type { Context } from '../format.js';
import { BLOCK, isHeader } from './header.js';

/** Reading through this many unwanted bytes is cheaper than another request. */
const GAP = 8 * MIB;

interface Stored {
  body: Body;
  close(): void;
}

/** The decoded bytes of one version of a tar. The request that opens it serves the first pass. */
export class TarSource {
  readonly file: Entry;
  readonly codec: Codec | undefined;
  /** Whether a pass can start in the middle at no cost. */
  readonly seekable: boolean;
  /** Whether its compression has an end mark, without which it fails. */
  readonly showsCut: boolean;
  readonly #context: Context;
  #unread: Stored | undefined;
  #consumed = 0;

  static async open(context: Context): Promise<TarSource> {
    const reply = await context.container.read();
    try {
      const { head, whole = bodyOf(head) } = await peek(reply.body, BLOCK - 1);
      return new TarSource(context, reply.entry, head, reply.ranged, { body: whole, close: reply.close });
    } catch (error) {
      reply.close();
      throw error;
    }
  }

  private constructor(context: Context, file: Entry, head: Buffer, ranged: boolean, first: Stored) {
    // A plain tar starts with a name, which may look like any signature.
    const codec = isHeader(head) ? undefined : CODECS.find((each) => each.matches(head));
    this.#context = context;
    this.#unread = first;
    this.file = file;
    this.codec = codec;
    this.showsCut = codec !== undefined && !codec.lacksEnd?.(head);
    this.seekable = ranged && !codec && file.version !== undefined;
  }

  checkExpansion(unpacked: number): void {
    this.#context.checkExpansion(unpacked, this.file.size ?? this.#consumed);
  }

  /** A cursor that will reach `start`: `open`, if that is worth going on with. Nothing past `end` will be asked for. */
  reach(start: number, open?: Cursor, end?: number): Cursor {
    if (open?.canReach(start) && !(this.seekable && start - open.reached > GAP)) return open;
    open?.close();
    const from = this.seekable ? start : 0;
    const first = from === 0 ? this.#unread : undefined;
    if (first) this.#unread = undefined;
    const stored = first?.body ?? this.#fetch(from, this.seekable ? end : undefined);
    const body = counted(stored, (total) => {
      this.#consumed = Math.max(this.#consumed, total);
    });
    const decoded = this.codec ? counted(this.codec.decode(body), (total) => this.checkExpansion(total)) : body;
    return new Cursor(decoded, from, first?.close);
  }

  close(): void {
    this.#unread?.close();
  }

  async *#fetch(start: number, end: number | undefined): Body {
    const { version, size, modified } = this.file;
    const { entry, body, close } = await this.#context.container.read({ start, end }, version);
    try {
      if (version === undefined && (entry.size !== size || entry.modified?.getTime() !== modified?.getTime())) {
        throw new StorageError('SOURCE_CHANGED', 'the archive changed while it was being read');
      }
      yield* body;
    } finally {
      close();
    }
  }
}

/** One reading of a tar, which seeks or starts again where it has to. */
export class Pass {
  readonly #source: TarSource;
  #cursor?: Cursor;

  constructor(source: TarSource) {
    this.#source = source;
  }

  reach(start: number, end?: number): Cursor {
    this.#cursor = this.#source.reach(start, this.#cursor, end);
    return this.#cursor;
  }

  close(): void {
    this.#cursor?.close();
  }
}
