import type { Body } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import type { Sequence } from '../../../src/core/sequences.js';
import type { Addition, Context, Item, Writer, WriterSettings } from '../format.js';
import { compressor } from './compress.js';
import { BLOCK, padded } from './header.js';
import type { TarMember } from './member.js';
import { Original } from './original.js';
import { END_MARKER, type NewEntry, packEntries } from './pack-entry.js';
import { plainHeader } from './plain-header.js';
import type { TarSource } from './source.js';

const ZEROS = Buffer.alloc(BLOCK);
/** Entries that follow each other share an archiver, up to this many bytes. */
const LONGEST_RUN = 4 * MIB;
/** What a global header may say that would be taken for a new entry's own value. */
const DESCRIBING_KEY = /^(path|linkpath|size|mtime|[ug]id|[ug]name)$/;

/** Writes new entries among the old ones. */
export class TarWriter implements Writer<TarMember> {
  readonly leading = [];
  readonly expectsLeading = false;
  readonly #context: Context;
  readonly #compress: (body: Body) => Body;
  readonly #original: Original | undefined;
  /** Entries that wait for archiver. */
  readonly #run: NewEntry[] = [];
  #runSize = 0;

  constructor(context: Context, compression: string | undefined, settings: WriterSettings, source?: TarSource) {
    this.#context = context;
    this.#compress = compressor(compression, settings);
    this.#original = source && new Original(source);
  }

  check(): void {}

  async *write(items: Sequence<Item<TarMember>>): Body {
    for await (const item of items) {
      if ('kept' in item) {
        if (this.#run.length > 0) yield* this.#endRun();
        yield* (this.#original as Original).carry(item.kept);
        continue;
      }
      const size = Buffer.isBuffer(item.content) ? item.content.length : item.size;
      yield* size === undefined ? this.#measured(item) : this.#add(item, size);
    }
    yield* this.#endRun();
  }

  async *wrap(entries: Body): Body {
    async function* ended(): Body {
      yield* entries;
      yield Buffer.alloc(END_MARKER);
    }
    try {
      yield* this.#compress(ended());
    } finally {
      this.#original?.close();
    }
  }

  async *#add(addition: Addition<TarMember>, size: number): Body {
    const { path, type, mode, modified, linkTarget, content, former, replaces } = addition;
    const name = replaces?.name.startsWith('./') ? `./${path}` : path;
    const entry = { name, type, mode, modified, linkTarget, content, size };
    const header = former || this.#isOverruled() ? undefined : plainHeader(entry);
    if (!former && !header) {
      this.#run.push(entry);
      this.#runSize += BLOCK + size;
      if (this.#runSize > LONGEST_RUN || !Buffer.isBuffer(content)) yield* this.#endRun();
      return;
    }
    if (this.#run.length > 0) yield* this.#endRun();
    const padding = ZEROS.subarray(0, padded(size) - size);
    if (former) yield* (this.#original as Original).headerFor(addition, former, size);
    else if (header) yield header;
    if (Buffer.isBuffer(content)) yield content;
    else yield* content;
    yield padding;
  }

  /** A header needs the size, so content of unknown length is set aside first. */
  async *#measured(addition: Addition<TarMember>): Body {
    const spool = this.#context.spool();
    try {
      await spool.append(addition.content as Body);
      yield* this.#add({ ...addition, content: spool.read(0, spool.size) }, spool.size);
    } finally {
      await spool.close();
    }
  }

  #endRun(): Body {
    this.#runSize = 0;
    return packEntries(this.#run.splice(0), this.#original?.globalKeys ?? new Set());
  }

  #isOverruled(): boolean {
    return [...(this.#original?.globalKeys ?? [])].some((key) => DESCRIBING_KEY.test(key));
  }
}
