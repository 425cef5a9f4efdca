import { StorageError } from '../../../src/core/errors.js';

export const SIGNATURE = {
  local: 0x04034b50,
  descriptor: 0x08074b50,
  central: 0x02014b50,
  end: 0x06054b50,
  end64: 0x06064b50,
  locator: 0x07064b50,
};
/** The lengths of the records' fixed parts. */
export const LENGTH = { local: 30, central: 46, end: 22, end64: 56, locator: 20 };
export const FLAG = { encrypted: 0x1, descriptor: 0x8, strongEncryption: 0x40, utf8: 0x800 };
export const METHOD = { stored: 0, deflated: 8 };
export const EXTRA = {
  zip64: 0x0001,
  ntfs: 0x000a,
  timestamp: 0x5455,
  oldUnix: 0x5855,
  unicodePath: 0x7075,
  strongEncryption: 0x0017,
  aes: 0x9901,
  pkwareUnix: 0x000d,
  asiUnix: 0x756e,
  libarchive: 0x6c78,
};
/** A field that holds all ones stands for a value in a zip64 record. */
export const FULL_16 = 0xffff;
export const FULL_32 = 0xffffffff;
export const ZIP64_VERSION = 45;
/** Of a link, in bytes: no file system takes more. */
export const LONGEST_TARGET = 4096;

/** Little-endian numbers, each given with its width in bytes. */
export function numbers(...fields: (readonly [width: 1 | 2 | 4 | 8, value: number | bigint])[]): Buffer {
  const data = Buffer.allocUnsafe(fields.reduce((sum, field) => sum + field[0], 0));
  let at = 0;
  for (const { 0: width, 1: value } of fields) {
    at = width === 8 ? data.writeBigUInt64LE(BigInt(value), at) : data.writeUIntLE(Number(value), at, width);
  }
  return data;
}

export function extraField(id: number, data: Buffer): Buffer {
  return Buffer.concat([numbers([2, id], [2, data.length]), data]);
}

/** The fields of an extra block, by id. What follows a field that overruns the block is ignored. */
export function extraFields(extra: Buffer): Map<number, Buffer> {
  const fields = new Map<number, Buffer>();
  for (let at = 0; at + 4 <= extra.length; ) {
    const end = at + 4 + extra.readUInt16LE(at + 2);
    if (end > extra.length) break;
    fields.set(extra.readUInt16LE(at), extra.subarray(at + 4, end));
    at = end;
  }
  return fields;
}

/** An extra block in which `change` has given each field new data, or none to leave it out. Other bytes stay. */
export function mapFields(extra: Buffer, change: (id: number, data: Buffer) => Buffer | undefined): Buffer {
  const parts = [];
  let at = 0;
  while (at + 4 <= extra.length) {
    const [id, end] = [extra.readUInt16LE(at), at + 4 + extra.readUInt16LE(at + 2)];
    if (end > extra.length) break;
    const data = change(id, extra.subarray(at + 4, end));
    if (data) parts.push(extraField(id, data));
    at = end;
  }
  return Buffer.concat([...parts, extra.subarray(at)]);
}

export function withoutFields(extra: Buffer, ids: readonly number[]): Buffer {
  return mapFields(extra, (id, data) => (ids.includes(id) ? undefined : data));
}

/** The length of the central record at `at`, from its fixed part. */
export function centralLength(data: Buffer, at: number): number {
  return LENGTH.central + data.readUInt16LE(at + 28) + data.readUInt16LE(at + 30) + data.readUInt16LE(at + 32);
}

export function centralName(record: Buffer): Buffer {
  return record.subarray(LENGTH.central, LENGTH.central + record.readUInt16LE(28));
}

export function centralExtra(record: Buffer): Buffer {
  const start = LENGTH.central + record.readUInt16LE(28);
  return record.subarray(start, start + record.readUInt16LE(30));
}

export function centralComment(record: Buffer): Buffer {
  return record.subarray(record.length - record.readUInt16LE(32));
}

/** The length of a local header, from its fixed part. */
export function localLength(header: Buffer): number {
  return LENGTH.local + header.readUInt16LE(26) + header.readUInt16LE(28);
}

/** Where an entry is, and how large. */
export interface Placement {
  offset: number;
  size: number;
  compressedSize: number;
}

/** A central record for an entry in a new place. A value that it has in its zip64 field stays there. */
export function placeRecord(record: Buffer, { offset, size, compressedSize }: Placement): Buffer {
  const placed = Buffer.from(record);
  const large: (readonly [8, number])[] = [];
  const place = (at: number, value: number) => {
    const isLarge = value >= FULL_32 || record.readUInt32LE(at) === FULL_32;
    placed.writeUInt32LE(isLarge ? FULL_32 : value, at);
    if (isLarge) large.push([8, value]);
  };
  place(24, size);
  place(20, compressedSize);
  place(42, offset);
  placed.writeUInt16LE(0, 34);
  if (large.length === 0) return placed;

  const [values, old] = [numbers(...large), centralExtra(record)];
  const extra = extraFields(old).has(EXTRA.zip64)
    ? mapFields(old, (id, data) => (id === EXTRA.zip64 ? values : data))
    : Buffer.concat([extraField(EXTRA.zip64, values), old]);
  if (extra.length > FULL_16) throw new StorageError('UNSUPPORTED', 'an entry has no room left for its zip64 field');
  placed[6] = Math.max(placed.readUInt8(6), ZIP64_VERSION);
  placed.writeUInt16LE(extra.length, 30);
  return Buffer.concat([placed.subarray(0, LENGTH.central), centralName(record), extra, centralComment(record)]);
}
