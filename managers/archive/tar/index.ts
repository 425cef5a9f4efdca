import { StorageError } from '../../../src/core/errors.js';
import type { Entry, Range } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { MIB } from '../../../src/core/options.js';
import { spanOf } from '../../../src/core/ranges.js';
import type { Spool } from '../../../src/core/spool.js';
import { CODECS, type Codec } from '../codecs/index.js';
import type { Archive, Content, Context, Format, FormatOptions, Visit, Writer, WriterSettings } from '../format.js';
import { unwritable } from './compress.js';
import { contentOf, type Extent } from './content.js';
import type { TarMember } from './member.js';
import { TarReader } from './reader.js';
import { Pass, TarSource } from './source.js';
import { TarWriter } from './writer.js';

/** Compressions that we neither read nor write. */
const FOREIGN = /\.(?:tar\.(z|lz|lzma|lzo|lrz|br|sz|7z|zip)|(taz|tlz))$/;
/** A file up to this size that is about to be read is kept from the pass that finds it. */
const LARGEST_KEPT = 4 * MIB;

export function tarFormat(context: Context): Format<TarMember> {
  return {
    async probe() {
      const { type } = await context.container.stat();
      if (type === 'directory') throw new StorageError('INVALID_ARGUMENT', 'it is a directory, not an archive');
    },
    open: async () => new TarArchive(await TarSource.open(context), context),
    create: (settings) => new TarWriter(context, codecByName(context.container.at.name)?.name, settings),
  };
}

function codecByName(fileName: string): Codec | undefined {
  const name = fileName.toLowerCase();
  const codec = CODECS.find((each) => [...each.extensions, ...each.tarExtensions].some((end) => name.endsWith(end)));
  const [, long, short] = FOREIGN.exec(name) ?? [];
  if (!codec && (long ?? short)) throw unwritable(`.${long ?? short} compression`);
  return codec;
}

class TarArchive implements Archive<TarMember> {
  readonly file: Entry;
  doubt?: StorageError;
  readonly #source: TarSource;
  readonly #context: Context;
  readonly #kept = new Map<Extent, { spool: Spool; start: number }>();
  #spool?: Spool;
  #members?: Promise<readonly TarMember[]>;
  #hasTrailingData = false;

  constructor(source: TarSource, context: Context) {
    this.file = source.file;
    this.#source = source;
    this.#context = context;
  }

  members(_: FormatOptions, wanted?: string): Promise<readonly TarMember[]> {
    this.#members ??= this.#index(wanted);
    return this.#members;
  }

  async *scan(selects: (path: string) => boolean): AsyncIterable<Visit> {
    const reader = new TarReader(this.#source, this.#context.limits);
    const behind = new Pass(this.#source);
    const members: TarMember[] = [];
    let unpacked = 0;
    // Holes and hard links unpack to more than the stream holds.
    const charge = ({ size }: Extent) => {
      unpacked += size;
      this.#source.checkExpansion(unpacked);
    };
    try {
      for (let member = await reader.next(); member; member = await reader.next()) {
        members.push(member);
        if (!selects(member.path)) continue;
        const { data, target, unreadable } = member;
        if (target) charge(data);
        const body = () => {
          if (unreadable) throw new StorageError('UNSUPPORTED', unreadable);
          if (!target) charge(data);
          return contentOf(data, (target ? behind : reader.pass).reach(data.start));
        };
        const isCopy = target && member.type === 'file' && target.path !== member.path && selects(target.path);
        yield { member, body, sameAs: isCopy ? target.path : undefined };
      }
      this.#members ??= Promise.resolve(members);
      this.#noteEnd(reader);
    } finally {
      reader.pass.close();
      behind.close();
    }
  }

  async read({ data }: TarMember, range: Range | undefined): Promise<Content> {
    this.#source.checkExpansion(data.size);
    const kept = this.#kept.get(data);
    if (!kept && (!this.#source.seekable || data.pieces))
      return { body: this.#extract(data), offset: 0, ranged: false };
    const { start, end } = spanOf(range, data.size);
    const body =
      kept?.spool.read(kept.start + start, kept.start + end) ??
      this.#extract({ start: data.start + start, end: data.start + end, size: end - start });
    return { body, offset: start, ranged: true };
  }

  async edit(settings: WriterSettings): Promise<Writer<TarMember>> {
    const writer = new TarWriter(this.#context, this.#source.codec?.name, settings, this.#source);
    await this.members(undefined);
    if (this.#hasTrailingData) {
      throw new StorageError('UNSUPPORTED', 'other data follows the end of the tar, and an edit would lose it');
    }
    // An edit would make it look whole, and so hide the loss.
    if (this.doubt) throw this.doubt;
    return writer;
  }

  async close(): Promise<void> {
    this.#source.close();
    await this.#spool?.close();
  }

  /** A later entry may take the place of any, so nothing is sure before the end. */
  async #index(wanted: string | undefined): Promise<readonly TarMember[]> {
    const reader = new TarReader(this.#source, this.#context.limits);
    const members: TarMember[] = [];
    try {
      for (let member = await reader.next(); member; member = await reader.next()) {
        members.push(member);
        if (member.path === wanted && member.type === 'file' && !member.target) await this.#keep(member.data, reader);
      }
    } finally {
      reader.pass.close();
    }
    this.#noteEnd(reader);
    return members;
  }

  #noteEnd({ hasTrailingData, doubt }: TarReader): void {
    this.#hasTrailingData = hasTrailingData;
    if (!doubt) return;
    const reason = `the tar ${doubt}, so it can be read, but is not changed, and nothing is deleted for it`;
    this.doubt = new StorageError('CORRUPT', reason, { url: String(this.#context.container.at) });
  }

  /** Saves a second pass where that is cheap, or where no version would tie it to the first. */
  async #keep(data: Extent, reader: TarReader): Promise<void> {
    if ((this.#spool?.size ?? 0) + data.size > LARGEST_KEPT && this.file.version !== undefined) return;
    this.#spool ??= this.#context.spool();
    this.#source.checkExpansion(this.#spool.size + data.size);
    this.#kept.set(data, { spool: this.#spool, start: this.#spool.size });
    await this.#spool.append(contentOf(data, reader.pass.reach(data.start)));
  }

  async *#extract(data: Extent): Body {
    const pass = new Pass(this.#source);
    try {
      yield* contentOf(data, pass.reach(data.start, data.end));
    } finally {
      pass.close();
    }
  }
}
