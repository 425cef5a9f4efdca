import { isUtf8 } from 'node:buffer';
import { StorageError } from '../../../src/core/errors.js';
import { EMPTY } from '../bodies.js';
import { type Addition, DEFAULT_MODES } from '../format.js';
import { AES_METHOD, AES_OVERHEAD, AES_VERSION, aesField } from './aes.js';
import type { ZipMember } from './member.js';
import { decodeUnmarked } from './names.js';
import {
  centralComment,
  centralExtra,
  centralName,
  EXTRA,
  FLAG,
  FULL_16,
  FULL_32,
  LENGTH,
  numbers,
  placeRecord,
  SIGNATURE,
  withoutFields,
  ZIP64_VERSION,
} from './records.js';
import { encodeTime, withTime } from './times.js';

export type NewEntry = Addition<ZipMember>;

/** What is known of an entry's content once it is compressed. */
export interface Measures {
  crc: number;
  size: number;
  compressedSize: number;
}

const UNIX = 3;
const FILE_TYPES = { file: 0o100000, directory: 0o040000, symlink: 0o120000 };
const DOS_ATTRIBUTES = { file: 0x20, directory: 0x10, symlink: 0x20 };
/** Extra fields that describe the old bytes, and those that repeat the mode. */
const ABOUT_BYTES = [EXTRA.zip64, EXTRA.strongEncryption, EXTRA.aes];
const ABOUT_MODE = [EXTRA.asiUnix, EXTRA.libarchive];

/** EPUB and OpenDocument are recognised by this entry's content, at a fixed offset. */
export const isMimetype = ({ path }: NewEntry): boolean => path === 'mimetype';

/** The records around an entry's data. They say all that those of its former self did, except what has changed. */
export class Label {
  readonly #isEncrypted: boolean;
  /** The fixed parts of the local header and of the central record. */
  readonly #header = Buffer.allocUnsafe(LENGTH.local);
  readonly #record = Buffer.allocUnsafe(LENGTH.central).fill(0);
  #name: Buffer;
  #comment = EMPTY;
  #localExtra: Buffer;
  #centralExtra: Buffer;

  /** `header` is the fixed part of a local header, as archiver makes it. `formerExtra` is from the former one. */
  constructor(entry: NewEntry, header: Buffer, formerExtra: Buffer, isEncrypted: boolean) {
    const { path, type, mode, modified, former } = entry;
    this.#isEncrypted = isEncrypted;
    header.copy(this.#header);
    this.#flag(FLAG.utf8, true);
    this.#record.writeUInt32LE(SIGNATURE.central);
    this.#record.writeUInt16LE((UNIX << 8) | ZIP64_VERSION, 4);
    this.#record.writeUInt16LE(DOS_ATTRIBUTES[type], 38);
    this.#record.writeUInt16LE(FILE_TYPES[type] | mode, 40);
    this.#name = Buffer.from(type === 'directory' ? `${path}/` : path);
    this.#localExtra = this.#centralExtra = isMimetype(entry) ? EMPTY : encodeTime(modified);
    if (former) this.#inherit(entry, former, formerExtra);
    if (isEncrypted) this.#markEncrypted();
    if (Math.max(this.#localExtra.length, this.#centralExtra.length, this.#comment.length) > FULL_16) {
      throw new StorageError('UNSUPPORTED', `the extra fields or the comment of ${JSON.stringify(path)} are too long`);
    }
  }

  /** What goes before the data. `measures` are given if they are known by now. */
  header(measures?: Measures): Buffer {
    if (measures) {
      const { crc, size, compressedSize } = this.stored(measures);
      this.#flag(FLAG.descriptor, false);
      this.#header.writeUInt32LE(crc, 14);
      this.#header.writeUInt32LE(compressedSize, 18);
      this.#header.writeUInt32LE(size, 22);
    }
    this.#header.writeUInt16LE(this.#name.length, 26);
    this.#header.writeUInt16LE(this.#localExtra.length, 28);
    return Buffer.concat([this.#header, this.#name, this.#localExtra]);
  }

  /** What goes after the data. */
  descriptor(measures: Measures): Buffer {
    if (!(this.#header.readUInt16LE(6) & FLAG.descriptor)) return EMPTY;
    const { crc, size, compressedSize } = this.stored(measures);
    const width = Math.max(size, compressedSize) > FULL_32 ? 8 : 4;
    return numbers([4, SIGNATURE.descriptor], [4, crc], [width, compressedSize], [width, size]);
  }

  /** The central record of an entry whose header is at `offset`. */
  record(measures: Measures, offset: number): Buffer {
    const { crc, size, compressedSize } = this.stored(measures);
    this.#header.copy(this.#record, 6, 4, LENGTH.local);
    this.#record.writeUInt32LE(crc, 16);
    this.#record.writeUInt16LE(this.#centralExtra.length, 30);
    this.#record.writeUInt16LE(this.#comment.length, 32);
    const record = Buffer.concat([this.#record, this.#name, this.#centralExtra, this.#comment]);
    return placeRecord(record, { offset, size, compressedSize });
  }

  #inherit(entry: NewEntry, former: ZipMember, formerExtra: Buffer): void {
    const { record } = former;
    const isSameType = entry.type === former.type;
    const keepsMode = isSameType && entry.mode === (former.mode ?? DEFAULT_MODES[entry.type]);
    const keepsHost = keepsMode || former.mode !== undefined;
    if (keepsHost) record.copy(this.#record, 4, 4, 6);
    if (isSameType) record.copy(this.#record, 36, 36, keepsMode ? 42 : 40);

    // Only Unix has modes, and it reads the backslashes and code pages of other hosts in its own way.
    const name = centralName(record);
    const keepsName = entry.path === former.path && (keepsHost || name.equals(this.#name));
    this.#comment = centralComment(record);
    if (keepsName) {
      this.#name = name;
      this.#flag(FLAG.utf8, (former.flags & FLAG.utf8) !== 0);
    } else if (!isUtf8(this.#comment)) {
      this.#comment = Buffer.from(decodeUnmarked(this.#comment));
    }

    const keepsTime = entry.modified.getTime() === former.modified?.getTime();
    if (keepsTime) record.copy(this.#header, 10, 12, 16);
    const outdated = [...ABOUT_BYTES, ...(keepsMode ? [] : ABOUT_MODE), ...(keepsName ? [] : [EXTRA.unicodePath])];
    const updated = (extra: Buffer) => {
      const kept = withoutFields(extra, outdated);
      return keepsTime || (isMimetype(entry) && kept.length === 0) ? kept : withTime(kept, entry.modified);
    };
    this.#localExtra = updated(formerExtra);
    this.#centralExtra = updated(centralExtra(record));
  }

  #markEncrypted(): void {
    const field = aesField(this.#header.readUInt16LE(8));
    this.#localExtra = Buffer.concat([field, this.#localExtra]);
    this.#centralExtra = Buffer.concat([field, this.#centralExtra]);
    this.#header.writeUInt16LE(AES_VERSION, 4);
    this.#flag(FLAG.encrypted, true);
    this.#header.writeUInt16LE(AES_METHOD, 8);
  }

  /** The measures that the records give. */
  stored(measures: Measures): Measures {
    if (!this.#isEncrypted) return measures;
    return { crc: 0, size: measures.size, compressedSize: measures.compressedSize + AES_OVERHEAD };
  }

  #flag(flag: number, isSet: boolean): void {
    const flags = this.#header.readUInt16LE(6);
    this.#header.writeUInt16LE(isSet ? flags | flag : flags & ~flag, 6);
  }
}
