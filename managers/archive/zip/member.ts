import type { DirectoryRecord } from 'unzipper';
import { corrupt, type Member } from '../format.js';
import { pathOf } from '../paths.js';
import { decodeName } from './names.js';
import { centralExtra, centralName, extraFields } from './records.js';
import { decodeTime } from './times.js';

const UNIX_HOSTS = [3, 19];
const DOS_DIRECTORY = 0x10;
const FILE_TYPE = { mask: 0o170000, directory: 0o040000, symlink: 0o120000 };

/** An entry of a zip. All of a directory's are held at once, so what would take an object is made on demand. */
export class ZipMember implements Member {
  readonly path: string;
  readonly type: Member['type'];
  readonly size: number;
  readonly mode: number | undefined;
  readonly compressedSize: number;
  readonly crc: number;
  readonly method: number;
  readonly flags: number;
  linkTarget: string | undefined;
  /** Where its local header starts, and where whatever is next does. */
  readonly offset: number;
  end = 0;
  /** The place of its record in the directory. */
  rank = 0;
  readonly #time: number;
  readonly #memory: ArrayBufferLike;
  readonly #recordStart: number;
  readonly #recordLength: number;

  /** `base` is what to add to a stored offset. */
  constructor(record: Buffer, parsed: DirectoryRecord, base: number, encoding: string | undefined) {
    const { flags, uncompressedSize: size, externalFileAttributes: attributes } = parsed;
    const fields = extraFields(centralExtra(record));
    const stored = decodeName(centralName(record), flags, fields, encoding);
    const unixMode = UNIX_HOSTS.includes(parsed.versionMadeBy >> 8) ? attributes >>> 16 : 0;
    // A tool that runs on Windows may claim Unix, but then has no mode to give.
    const name = unixMode === 0 ? stored.replaceAll('\\', '/') : stored;
    const kind = unixMode & FILE_TYPE.mask;
    const isMarked = kind === 0 ? attributes & DOS_DIRECTORY : kind === FILE_TYPE.directory;
    const isDirectory = size === 0 && (name.endsWith('/') || isMarked);
    this.path = pathOf(name);
    if (this.path === '' && size > 0) throw corrupt('an entry of the zip has no name');
    this.type = isDirectory ? 'directory' : kind === FILE_TYPE.symlink ? 'symlink' : 'file';
    this.size = size;
    this.mode = unixMode === 0 ? undefined : unixMode & 0o7777;
    this.compressedSize = parsed.compressedSize;
    this.crc = parsed.crc32;
    this.method = parsed.compressionMethod;
    this.flags = flags;
    this.offset = base + parsed.offsetToLocalFileHeader;
    this.#time = decodeTime(fields, parsed.lastModifiedDate, parsed.lastModifiedTime).getTime();
    this.#memory = record.buffer;
    this.#recordStart = record.byteOffset;
    this.#recordLength = record.length;
  }

  get spelling(): string {
    return centralName(this.record).toString('latin1');
  }

  get modified(): Date {
    return new Date(this.#time);
  }

  get version(): string {
    const { crc, size, compressedSize } = this;
    return `${crc.toString(36)}-${size.toString(36)}-${compressedSize.toString(36)}-${this.#time.toString(36)}`;
  }

  /** Its central record, as stored. */
  get record(): Buffer {
    return Buffer.from(this.#memory, this.#recordStart, this.#recordLength);
  }
}
