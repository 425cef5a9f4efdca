import { createHash } from 'node:crypto';
import { StorageError } from '../../../src/core/errors.js';
import { type Limits, MIB } from '../../../src/core/options.js';
import { TrailingData } from '../codecs/errors.js';
import { cutShort } from '../cursor.js';
import { corrupt } from '../format.js';
import { checkEntries } from '../limits.js';
import { damagedMap, type Extent, LONGEST_MAP } from './content.js';
import {
  asSize,
  BLOCK,
  DESCRIBING,
  damagedHeader,
  type Header,
  isHeader,
  isZeros,
  numberAt,
  padded,
  parseHeader,
} from './header.js';
import { hasData, needsNoData, type TarMember, toMember } from './member.js';
import { Overrides } from './overrides.js';
import { Pass, type TarSource } from './source.js';

const ACL = 'A';
const LARGEST_RECORD = 16 * MIB;
/** Names are kept for the whole pass. What they have beyond this length is bounded in all. */
const ORDINARY_NAMES = 512;
const MOST_IN_LONG_NAMES = 64 * MIB;

/** Reads the members of a tar in turn. What a caller leaves of a member's data is skipped. */
export class TarReader {
  readonly pass: Pass;
  /** Whether something that is no tar follows the end marker. */
  hasTrailingData = false;
  /** Why entries may have been lost, although all that is there can be read. */
  doubt?: string;
  readonly #source: TarSource;
  readonly #limits: Required<Limits>;
  readonly #version: string | undefined;
  readonly #earlier = new Map<string, TarMember>();
  readonly #global = new Overrides();
  #position = 0;
  #count = 0;
  #inLongNames = 0;

  constructor(source: TarSource, limits: Required<Limits>) {
    this.pass = new Pass(source);
    this.#source = source;
    this.#limits = limits;
    // A tar has no checksums of content, so an entry's version follows the archive's.
    const { version } = source.file;
    this.#version = version && createHash('sha256').update(version).digest('base64url').slice(0, 16);
  }

  /** The next member. The end is given only once the whole file has passed the checks of its compression. */
  async next(): Promise<TarMember | undefined> {
    let block = await this.#block();
    const isCompressedNothing = block.length === 0 && this.#source.codec !== undefined;
    if (block.length < BLOCK && (this.#count > 0 || isCompressedNothing) && isZeros(block)) {
      const end = this.#position - BLOCK;
      if (block.length === 0 && this.pass.reach(end).reached < end) throw cutShort();
      // A tar that fails in a pipe leaves a whole compressed file with nothing in it.
      if (!this.#source.showsCut || this.#count === 0) this.doubt = 'has no end marker and may be cut short';
      return undefined;
    }
    if (block.length === BLOCK && isZeros(block)) {
      const resumed = await this.#afterEnd().catch((error) => this.#passOverTrailingData(error));
      if (!resumed) return undefined;
      block = resumed;
    }
    const start = this.#position - BLOCK;
    let overrides = this.#global.isEmpty ? undefined : new Overrides(this.#global);
    let header = this.#parse(block);
    // A global header may come between an entry and what describes it.
    for (
      let isDescribed = false;
      DESCRIBING.includes(header.kind) || (isDescribed && header.kind === 'g');
      isDescribed = true
    ) {
      const record = await this.#record(header.size);
      overrides ??= new Overrides();
      if (header.kind === 'g') this.#global.read(header.kind, record);
      else if (header.kind !== ACL) overrides.read(header.kind, record);
      block = await this.#block();
      header = this.#parse(block);
    }
    if (header.kind === 'g') {
      this.#global.read(header.kind, await this.#record(header.size));
      return this.#admit({ ...header, size: 0 }, start);
    }
    const sparse = header.kind === 'S' ? await this.#oldSparseMap(block) : overrides?.sparse();
    header = overrides?.apply(header) ?? header;
    const isSizeInDoubt = header.size > 0 && hasData(header.kind) && needsNoData(header);
    return this.#admit(isSizeInDoubt && (await this.#isAtBoundary()) ? { ...header, size: 0 } : header, start, sparse);
  }

  /** Whether what comes next is another entry or the end. */
  async #isAtBoundary(): Promise<boolean> {
    const block = await this.#block();
    this.#position -= BLOCK;
    return isZeros(block) || isHeader(block);
  }

  #admit(header: Header, start: number, sparse?: Pick<Extent, 'size' | 'pieces'>): TarMember {
    const size = hasData(header.kind) ? header.size : 0;
    const data = { start: this.#position, end: this.#position + size, size, ...sparse };
    const end = asSize(this.#position + padded(size));
    this.#position = end;
    const { codec, file } = this.#source;
    if (file.size !== undefined) {
      if (!codec && end > file.size) throw cutShort();
      this.#source.checkExpansion(end);
    }
    checkEntries(++this.#count, this.#limits);
    const text = header.name.length + header.linkName.length;
    const map = Array.isArray(sparse?.pieces) ? 8 * sparse.pieces.length : 0;
    this.#inLongNames += Math.max(0, text + map - ORDINARY_NAMES);
    if (this.#inLongNames > MOST_IN_LONG_NAMES) throw tooMuchMetadata();

    const version = this.#version && `${this.#version}-${start / BLOCK}`;
    const member = toMember(header, { start, end, data, version }, this.#earlier);
    if (member.path !== '') this.#earlier.set(member.path, member);
    return member;
  }

  #block(): Buffer | Promise<Buffer> {
    const start = this.#position;
    const cursor = this.pass.reach(start);
    this.#position += BLOCK;
    return cursor.atHand(start, this.#position) ?? cursor.upTo(start, this.#position);
  }

  #parse(block: Buffer): Header {
    if (isHeader(block)) return parseHeader(block);
    if (this.#position === BLOCK) throw corrupt('it is not a tar, or is cut short');
    throw block.length < BLOCK ? cutShort() : damagedHeader();
  }

  #record(size: number): Promise<Buffer> {
    if (size > LARGEST_RECORD) throw tooMuchMetadata();
    const start = this.#position;
    this.#position += padded(size);
    return this.pass.reach(start).bytes(start, start + size);
  }

  /** Goes on from a block of zeros, and returns the first header of a tar that was joined to this one, if any. */
  async #afterEnd(): Promise<Buffer | undefined> {
    for (let zeros = 1; ; zeros++) {
      const block = await this.#block();
      if (block.length === 0) return undefined;
      if (isZeros(block)) continue;
      if (isHeader(block)) {
        if (zeros === 1) this.doubt = 'has a lone block of zeros, which may have been a header';
        return block;
      }
      // This is the content of an entry whose header was wiped.
      if (zeros === 1) throw damagedHeader();
      this.hasTrailingData = true;
      await this.pass.reach(this.#position).drain();
      return undefined;
    }
  }

  #passOverTrailingData(error: unknown): undefined {
    if (!(error instanceof TrailingData && this.#source.codec?.allowsTrailingData)) throw error;
    this.hasTrailingData = true;
    this.doubt = 'is followed by other data, which may be a damaged part of it';
  }

  /** GNU's first sparse form has four pieces in the header, and 21 in each block that follows. */
  async #oldSparseMap(header: Buffer): Promise<Pick<Extent, 'size' | 'pieces'>> {
    const pieces: number[] = [];
    for (let [block, start, end] = [header, 386, 482]; ; [block, start, end] = [await this.#block(), 0, 504]) {
      if (block.length < BLOCK) throw cutShort();
      for (let at = start; at < end && block[at]; at += 12) pieces.push(asSize(numberAt(block, at, 12)));
      if (pieces.length > LONGEST_MAP) throw damagedMap();
      if (!block[end]) return { size: asSize(numberAt(header, 483, 12)), pieces };
    }
  }
}

function tooMuchMetadata(): StorageError {
  return new StorageError('LIMIT_EXCEEDED', 'the names or extended headers of the tar are too large');
}
