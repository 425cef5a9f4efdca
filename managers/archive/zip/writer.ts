import { StorageError } from '../../../src/core/errors.js';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { EMPTY, inBlocks } from '../bodies.js';
import { Cursor } from '../cursor.js';
import type { Addition, Context, FormatOptions, Item, Writer } from '../format.js';
import { headerEnd, locateData } from './content.js';
import type { ZipMember } from './directory.js';
import { type Ending, encodeEnding } from './end-record.js';
import { packHeld, packStreamed } from './pack-entry.js';
import { FULL_16, LONGEST_TARGET, placeRecord } from './records.js';
import type { ZipSource } from './source.js';

/** The zip that is being edited. */
interface Original {
  source: ZipSource;
  ending: Ending;
  /** Of what comes before the first entry, such as a launcher. */
  stubLength: number;
}

/** Entries in memory are compressed in this many groups at once, on zlib's threads. */
const GROUPS = 4;
const LARGEST_GROUP = 128;
/** Reading through this many dropped bytes is cheaper than another request. */
const GAP = 1024 * KIB;

/** Writes new entries, and copies old ones raw, so that even those that cannot be read stay as they are. */
export class ZipWriter implements Writer<ZipMember> {
  readonly leading = ['mimetype', 'META-INF', 'META-INF/MANIFEST.MF'];
  readonly #context: Context;
  readonly #reproducible: boolean;
  readonly #original: Original | undefined;
  /** Central records, by path if they are new: an entry that is added twice is listed once. */
  readonly #records = new Map<string | ZipMember, Buffer>();
  /** Of the next byte, counted as the original counts: from the start of the file, or from the end of its stub. */
  #offset: number;

  constructor(context: Context, reproducible: boolean, original?: Original) {
    this.#context = context;
    this.#reproducible = reproducible;
    this.#original = original;
    this.#offset = original ? original.stubLength - original.ending.base : 0;
  }

  check({ path, type, linkTarget = '' }: Omit<Addition<ZipMember>, 'content'>, options: FormatOptions): void {
    if (Buffer.byteLength(path) >= FULL_16 || Buffer.byteLength(linkTarget) > LONGEST_TARGET) {
      throw new StorageError('INVALID_ARGUMENT', "the name, or the link's target, is too long for a zip");
    }
    if (options?.password !== undefined && type !== 'directory') {
      const reason = 'entries cannot be written encrypted; to write them plain, give zip.password to the source alone';
      throw new StorageError('UNSUPPORTED', reason);
    }
  }

  async *write(items: readonly Item<ZipMember>[]): Body {
    const held = this.#packAhead(items.flatMap((item) => ('content' in item && isHeld(item) ? [item] : [])));
    let cursor: Cursor | undefined;
    try {
      for (const item of items) {
        const offset = this.#offset;
        if ('kept' in item) {
          const { kept } = item;
          cursor = this.#reach(kept.offset, cursor);
          const header = await cursor.bytes(kept.offset, headerEnd(kept));
          locateData(kept, header);
          yield header;
          yield* cursor.stream(headerEnd(kept), kept.end);
          this.#offset += kept.end - kept.offset;
          this.#records.set(kept, placeRecord(kept.record, { ...kept, offset }));
          continue;
        }
        const packed = isHeld(item) ? (await held.next()).value : undefined;
        if (packed) yield packed.data;
        const { length, recordAt } = packed ?? (yield* packStreamed(item, this.#context, this.#reproducible));
        this.#offset += length;
        this.#records.delete(item.path);
        this.#records.set(item.path, recordAt(offset));
      }
    } finally {
      cursor?.close();
    }
  }

  wrap(entries: Body): Body {
    return inBlocks(this.#file(entries), 256 * KIB);
  }

  async *#file(entries: Body): Body {
    if (this.#original) yield* this.#original.source.read(0, this.#original.stubLength);
    yield* entries;
    let length = 0;
    for (const record of this.#records.values()) {
      length += record.length;
      yield record;
    }
    yield encodeEnding(this.#records.size, this.#offset, length, this.#original?.ending.comment ?? EMPTY);
  }

  async *#packAhead(entries: Addition<ZipMember>[]) {
    const size = Math.min(LARGEST_GROUP, Math.ceil(entries.length / GROUPS));
    const packing: ReturnType<typeof packHeld>[] = [];
    while (entries.length > 0 || packing.length > 0) {
      while (entries.length > 0 && packing.length < GROUPS) {
        const group = packHeld(entries.splice(0, size), this.#reproducible);
        // It is awaited in its turn, which may never come.
        group.catch(() => {});
        packing.push(group);
      }
      yield* (await packing.shift()) ?? [];
    }
  }

  #reach(position: number, open: Cursor | undefined): Cursor {
    if (open?.canReach(position) && position - open.reached <= GAP) return open;
    open?.close();
    const { source, ending } = this.#original as Original;
    return new Cursor(source.read(position, ending.start, true), position);
  }
}

function isHeld({ content }: Addition<ZipMember>): boolean {
  return Buffer.isBuffer(content);
}
