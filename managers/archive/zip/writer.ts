import { setImmediate } from 'node:timers/promises';
import { hasCode, StorageError } from '../../../src/core/errors.js';
import type { Body } from '../../../src/core/object.js';
import { KIB, MIB } from '../../../src/core/options.js';
import type { Sequence } from '../../../src/core/sequences.js';
import { bodyOf, collect } from '../../../src/stream/body.js';
import { workAhead } from '../ahead.js';
import { EMPTY, inBlocks } from '../bodies.js';
import { Cursor } from '../cursor.js';
import { type Context, checkLevel, type Item, type Writer, type WriterSettings } from '../format.js';
import { encryptAes } from './aes.js';
import { checkReadable, contentOf, headerEnd, locateData } from './content.js';
import { type Ending, encodeEnding } from './end-record.js';
import { Label, type NewEntry } from './label.js';
import type { ZipMember } from './member.js';
import { packStreamed } from './pack-entry.js';
import { type HeldEntry, packHeld } from './pack-held.js';
import { FLAG, FULL_16, LONGEST_TARGET, placeRecord } from './records.js';
import type { ZipSource } from './source.js';

/** The zip that is being edited. */
interface Original {
  source: ZipSource;
  ending: Ending;
  /** Of what comes before the first entry, such as a launcher. */
  stubLength: number;
}

/** Names of zips that are known by their first entry: Java's, EPUB, OpenDocument and those that copy them. */
const PACKAGES = /\.([jwer]ar|[hj]pi|epub|o[dt][tspgfc]|od[bm]|ora|kra|asic[es]|idml)$/i;
/** So much content in memory is compressed at once, on zlib's threads. */
const AHEAD = 4 * MIB;
const WEIGHT_OF_ENTRY = 16 * KIB;
/** Small entries are compressed on the event loop, which gets a turn after so many. */
const ENTRIES_IN_TURN = 64;
/** Reading through this many dropped bytes is cheaper than another request. */
const GAP = 1024 * KIB;

/** Writes new entries, and copies old ones raw, so that even those that cannot be read stay as they are. */
export class ZipWriter implements Writer<ZipMember> {
  readonly leading = ['mimetype', 'META-INF', 'META-INF/MANIFEST.MF'];
  readonly expectsLeading: boolean;
  readonly #context: Context;
  readonly #settings: WriterSettings;
  readonly #original: Original | undefined;
  /**
   * Central records, by old member or else by path: an entry that is added twice is listed once. They are Latin-1 text,
   * since a small buffer keeps a whole block of Node's pool alive.
   */
  readonly #records = new Map<string | ZipMember, string>();
  /** Of the next byte, counted as the original counts: from the start of the file, or from the end of its stub. */
  #offset: number;
  #cursor?: Cursor;

  constructor(context: Context, settings: WriterSettings, original?: Original) {
    checkLevel(settings.level, 'a zip', 0, 9);
    this.expectsLeading = PACKAGES.test(context.container.at.name);
    this.#context = context;
    this.#settings = settings;
    this.#original = original;
    this.#offset = original ? original.stubLength - original.ending.base : 0;
  }

  check(entry: NewEntry): void {
    const { path, type, linkTarget = '', former, replaces } = entry;
    if (Buffer.byteLength(path) >= FULL_16 || Buffer.byteLength(linkTarget) > LONGEST_TARGET) {
      throw new StorageError('INVALID_ARGUMENT', "the name, or the link's target, is too long for a zip");
    }
    if (type !== 'file') return;
    const { password, reproducible } = this.#settings;
    if (password === '') throw new StorageError('INVALID_ARGUMENT', 'option "zip.password" cannot be empty');
    if (password !== undefined && reproducible) {
      throw new StorageError('UNSUPPORTED', 'a zip cannot be both encrypted and reproducible, as its salts are random');
    }
    if (password === undefined && (isEncrypted(former) || isEncrypted(replaces))) {
      const advice = 'give its password as zip.password, or delete it first to write it plain';
      throw new StorageError('UNAUTHENTICATED', `the entry is encrypted; ${advice}`);
    }
  }

  async *write(items: Sequence<Item<ZipMember>>): Body {
    const prepare = async (item: Item<ZipMember>) => ({ item, held: await this.#prepare(item) });
    const weigh = (item: Item<ZipMember>) => Math.max(WEIGHT_OF_ENTRY, heldContent(item)?.length ?? 0);
    try {
      for await (const { item, held } of workAhead(items, prepare, AHEAD, weigh)) {
        if ('kept' in item) {
          yield* this.#carry(item.kept);
          continue;
        }
        if (item.type === 'file' && item.replaces && isEncrypted(item.replaces))
          await this.#checkPassword(item.replaces);
        const formerExtra = item.former ? await this.#localExtra(item.former) : EMPTY;
        if (!held) yield* this.#streamed(item, formerExtra);
        else yield this.#labelled(item, held, formerExtra);
        if (this.#records.size % ENTRIES_IN_TURN === 0) await setImmediate();
      }
    } finally {
      this.#cursor?.close();
      this.#cursor = undefined;
    }
  }

  wrap(entries: Body): Body {
    return inBlocks(this.#file(entries), 256 * KIB);
  }

  async *#file(entries: Body): Body {
    if (this.#original) yield* this.#original.source.read(0, this.#original.stubLength);
    yield* entries;
    let length = 0;
    // The old directory's order need not be that of the entries.
    const keys = [...this.#records.keys()];
    const old = keys.filter((key) => typeof key !== 'string').sort((a, b) => b.rank - a.rank);
    for (const key of keys) {
      const record = this.#records.get(typeof key === 'string' ? key : (old.pop() ?? key)) ?? '';
      length += record.length;
      yield Buffer.from(record, 'latin1');
    }
    yield encodeEnding(this.#records.size, this.#offset, length, this.#original?.ending.comment ?? EMPTY);
  }

  async #prepare(item: Item<ZipMember>): Promise<HeldEntry | undefined> {
    const content = heldContent(item);
    if (!content || 'kept' in item) return undefined;
    const held = await packHeld(item, content, this.#settings);
    const password = this.#passwordFor(item);
    if (password !== undefined) held.data = await collect(encryptAes(bodyOf(held.data), password));
    return held;
  }

  #labelled(entry: NewEntry, { header, data, measures, isStored }: HeldEntry, formerExtra: Buffer): Buffer {
    const label = new Label(entry, header, formerExtra, this.#passwordFor(entry) !== undefined);
    const whole = Buffer.concat([label.header(isStored ? measures : undefined), data, label.descriptor(measures)]);
    this.#list(entry.replaces ?? entry.path, label.record(measures, this.#offset), whole.length);
    return whole;
  }

  async *#streamed(entry: NewEntry, formerExtra: Buffer): Body {
    const packing = { entry, settings: this.#settings, formerExtra, password: this.#passwordFor(entry) };
    const { length, recordAt } = yield* packStreamed(packing, this.#context);
    this.#list(entry.replaces ?? entry.path, recordAt(this.#offset), length);
  }

  async *#carry(member: ZipMember): Body {
    const cursor = this.#reach(member.offset);
    const header = await cursor.bytes(member.offset, headerEnd(member));
    locateData(member, header);
    yield header;
    yield* cursor.stream(headerEnd(member), member.end);
    const { size, compressedSize } = member;
    const record = placeRecord(member.record, { offset: this.#offset, size, compressedSize });
    this.#list(member, record, member.end - member.offset);
  }

  /** Notes an entry of `length` bytes that has just been written. */
  #list(key: string | ZipMember, record: Buffer, length: number): void {
    this.#records.delete(key);
    this.#records.set(key, record.toString('latin1'));
    this.#offset += length;
  }

  /** A link stays plain, like the names: bsdtar would take its encrypted bytes for the target. */
  #passwordFor({ type }: NewEntry): string | undefined {
    return type === 'file' ? this.#settings.password : undefined;
  }

  /** A mistyped password must not become that of the entry. Damage to content that is being replaced is no obstacle. */
  async #checkPassword(member: ZipMember): Promise<void> {
    const cursor = new Cursor((this.#original as Original).source.read(member.offset, member.end, true), member.offset);
    try {
      checkReadable(member, this.#settings.password);
      for await (const _ of contentOf(member, cursor, this.#settings.password)) break;
    } catch (error) {
      if (!hasCode(error, 'CORRUPT', 'UNSUPPORTED')) throw error;
    } finally {
      cursor.close();
    }
  }

  async #localExtra(member: ZipMember): Promise<Buffer> {
    const cursor = this.#reach(member.offset);
    const header = await cursor.bytes(member.offset, headerEnd(member));
    return cursor.bytes(headerEnd(member), locateData(member, header));
  }

  #reach(position: number): Cursor {
    const open = this.#cursor;
    if (open?.canReach(position) && position - open.reached <= GAP) return open;
    open?.close();
    const { source, ending } = this.#original as Original;
    this.#cursor = new Cursor(source.read(position, ending.start, true), position);
    return this.#cursor;
  }
}

function heldContent(item: Item<ZipMember>): Buffer | undefined {
  return 'content' in item && Buffer.isBuffer(item.content) ? item.content : undefined;
}

function isEncrypted(member: ZipMember | undefined): boolean {
  return ((member?.flags ?? 0) & FLAG.encrypted) !== 0;
}
