import { createHash } from 'node:crypto';
import type { Entry, Range } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { spanOf } from '../../../src/core/ranges.js';
import { bodyOf, Collected, collect } from '../../../src/stream/body.js';
import { Cursor } from '../cursor.js';
import {
  type Archive,
  type Content,
  type Context,
  corrupt,
  type Format,
  type FormatOptions,
  type Visit,
  type Writer,
  type WriterSettings,
} from '../format.js';
import { checkEntries } from '../limits.js';
import type { Recent } from '../recent.js';
import { describe } from '../view.js';
import { checkReadable, contentOf, headerEnd, locateData, obstacleTo, verifierOf } from './content.js';
import { readDirectory } from './directory.js';
import { type Ending, findEnding } from './end-record.js';
import type { ZipMember } from './member.js';
import { decodeUnmarked } from './names.js';
import { FLAG, LONGEST_TARGET, METHOD, SIGNATURE } from './records.js';
import { SmallEntries } from './small-entries.js';
import { ZipSource } from './source.js';
import { endOf, Sweep } from './sweep.js';
import { TIME_RANGE } from './times.js';
import { ZipWriter } from './writer.js';

/** Directories that were read lately, weighed in bytes. */
export type DirectoryCache = Recent<readonly ZipMember[]>;

const WEIGHT_OF_MEMBER = 512;

export function zipFormat(context: Context, cache: DirectoryCache): Format<ZipMember> {
  return {
    timeRange: TIME_RANGE,
    open: async () => new ZipArchive(await ZipSource.open(context), context, cache),
    create: (settings) => new ZipWriter(context, settings),
  };
}

/** Of members with one path, only the last. But `a/` is another name than `a`, and must not hide its bytes. */
function latestOf(members: readonly ZipMember[]): readonly ZipMember[] {
  const latest = new Map<string, ZipMember>();
  for (const member of members) {
    if (member.type !== 'directory' || !latest.get(member.path)?.size) latest.set(member.path, member);
  }
  return latest.size === members.length ? members : members.filter((member) => latest.get(member.path) === member);
}

class ZipArchive implements Archive<ZipMember> {
  readonly file: Entry;
  readonly #source: ZipSource;
  readonly #context: Context;
  readonly #cache: DirectoryCache;
  readonly #dataStarts = new Map<ZipMember, number>();
  #members?: Promise<readonly ZipMember[]>;

  constructor(source: ZipSource, context: Context, cache: DirectoryCache) {
    this.file = source.file;
    this.#source = source;
    this.#context = context;
    this.#cache = cache;
  }

  members(options: FormatOptions): Promise<readonly ZipMember[]> {
    this.#members ??= this.#readDirectory(options?.encoding);
    return this.#members;
  }

  async readLinks(links: readonly ZipMember[], options: FormatOptions): Promise<void> {
    const unread = links.filter((link) => link.linkTarget === undefined).sort((a, b) => a.offset - b.offset);
    const sweep = new Sweep(this.#source, unread);
    try {
      for (const [index, link] of unread.entries()) await this.#readLink(link, sweep.reach(link, index), options);
    } finally {
      sweep.close();
    }
  }

  async *scan(selects: (path: string) => boolean, options: FormatOptions): AsyncIterable<Visit> {
    const members = latestOf((await this.members(options)).filter(({ path }) => selects(path)));
    const total = members.reduce((sum, { size }) => sum + size, 0);
    const sweep = new Sweep(this.#source, members);
    const small = new SmallEntries(members);
    let checked = false;
    try {
      for (const [index, member] of members.entries()) {
        if (member.type === 'symlink' && member.linkTarget === undefined) {
          await this.#readLink(member, sweep.reach(member, index), options);
        }
        const body = () => {
          if (!checked) this.#context.checkExpansion(total, this.#source.size);
          checked = true;
          checkReadable(member, options?.password);
          const cursor = sweep.reach(member, index);
          const content = small.take(member, index, cursor);
          return content ? new Collected(content) : contentOf(member, cursor, options?.password);
        };
        // As a file, a link without a target fails to be copied, with the reason.
        const isOpaque = member.type === 'symlink' && member.linkTarget === undefined;
        yield {
          member: isOpaque ? { ...describe(member, member.path), type: 'file', size: member.size } : member,
          body,
        };
      }
    } finally {
      sweep.close();
    }
  }

  async read(member: ZipMember, range: Range | undefined, options: FormatOptions): Promise<Content> {
    checkReadable(member, options?.password);
    this.#context.checkExpansion(member.size, this.#source.size);
    const ranged = member.method === METHOD.stored && !(member.flags & FLAG.encrypted);
    const { start, end } = spanOf(ranged ? range : undefined, member.size);
    if (start === 0 && end === member.size) return { body: this.#whole(member, options), offset: 0, ranged };
    if (member.size !== member.compressedSize) throw corrupt('the entry is damaged: its two sizes differ');
    const body = start < end ? this.#part(member, start, end) : bodyOf();
    return { body, offset: start, ranged, verifier: () => verifierOf(member) };
  }

  async edit(settings: WriterSettings, options: FormatOptions): Promise<Writer<ZipMember>> {
    const ending = this.#ending();
    const stubLength = (await this.members(options))[0]?.offset ?? ending.start;
    return new ZipWriter(this.#context, settings, { source: this.#source, ending, stubLength });
  }

  close(): Promise<void> {
    return this.#source.close();
  }

  #ending(): Ending {
    return findEnding(this.#source.tail, this.#source.size);
  }

  async #readDirectory(encoding: string | undefined): Promise<readonly ZipMember[]> {
    const { container, limits } = this.#context;
    const ending = this.#ending();
    checkEntries(ending.count, limits);
    // The tail has just been read from this version, so the key holds even where versions are weak or shared.
    const key = createHash('sha256')
      .update(
        JSON.stringify([container.at.href, this.file.version, this.#source.size, encoding, limits.archiveEntries]),
      )
      .update(this.#source.tail)
      .digest('base64');
    const cached = this.#cache.get(key);
    if (cached) return cached;
    const members = await readDirectory(this.#source, ending, limits, encoding);
    if (ending.base > 0 && (await this.#startsAsZip())) {
      throw corrupt('the zip is cut short: the last directory in it belongs to a zip that it holds');
    }
    // Members keep the targets of their links, which a later caller may have no password for.
    const secret = members.some(({ type, flags }) => type === 'symlink' && flags & FLAG.encrypted);
    if (this.file.version !== undefined && !secret) {
      this.#cache.set(key, members, ending.end - ending.start + (members.length + 1) * WEIGHT_OF_MEMBER);
    }
    return members;
  }

  /** What is in front of the first entry must be a stub, and not the start of another zip. */
  async #startsAsZip(): Promise<boolean> {
    return (await collect(this.#source.read(0, 4))).readUInt32LE() === SIGNATURE.local;
  }

  /** A listing needs no password, so a link that cannot be decoded is left without its target. */
  async #readLink(link: ZipMember, cursor: Cursor, options: FormatOptions): Promise<void> {
    if (obstacleTo(link, options?.password)) return;
    if (link.size > LONGEST_TARGET) throw corrupt(`the target of the link ${JSON.stringify(link.path)} is too long`);
    const target = await collect(contentOf(link, cursor, options?.password));
    link.linkTarget = decodeUnmarked(target, link.flags & FLAG.utf8 ? undefined : options?.encoding);
  }

  async *#whole(member: ZipMember, options: FormatOptions): Body {
    const cursor = new Cursor(this.#source.read(member.offset, endOf(member)), member.offset);
    try {
      yield* contentOf(member, cursor, options?.password);
    } finally {
      cursor.close();
    }
  }

  async *#part(member: ZipMember, start: number, end: number): Body {
    let data = this.#dataStarts.get(member);
    if (data === undefined) {
      data = locateData(member, await collect(this.#source.read(member.offset, headerEnd(member))));
      this.#dataStarts.set(member, data);
    }
    yield* this.#source.read(data + start, data + end);
  }
}
