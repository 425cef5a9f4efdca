import { StorageError } from '../../../src/core/errors.js';

export const SIGNATURE = {
  local: 0x04034b50,
  central: 0x02014b50,
  end: 0x06054b50,
  end64: 0x06064b50,
  locator: 0x07064b50,
};
/** The lengths of the records' fixed parts. */
export const LENGTH = { local: 30, central: 46, end: 22, end64: 56, locator: 20 };
export const FLAG = { encrypted: 0x1, descriptor: 0x8, strongEncryption: 0x40, utf8: 0x800 };
export const METHOD = { stored: 0, deflated: 8 };
export const EXTRA = { zip64: 0x0001, ntfs: 0x000a, timestamp: 0x5455, oldUnix: 0x5855, unicodePath: 0x7075 };
/** A field that holds all ones stands for a value in a zip64 record. */
export const FULL_16 = 0xffff;
export const FULL_32 = 0xffffffff;
export const ZIP64_VERSION = 45;
/** Of a link, in bytes: no file system takes more. */
export const LONGEST_TARGET = 4096;

/** Little-endian numbers, each given with its width in bytes. */
export function numbers(...fields: (readonly [width: 1 | 2 | 4 | 8, value: number | bigint])[]): Buffer {
  const data = Buffer.allocUnsafe(fields.reduce((sum, [width]) => sum + width, 0));
  let at = 0;
  for (const [width, value] of fields) {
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

/** A central record for an entry in a new place, with just the zip64 values that it needs there. */
export function placeRecord(
  record: Buffer,
  { offset, size, compressedSize }: Placement,
  name = centralName(record),
  extra = centralExtra(record),
): Buffer {
  const large = [size, compressedSize, offset].filter((value) => value >= FULL_32);
  const fields = extraFields(extra);
  let block = extra;
  if (fields.delete(EXTRA.zip64)) block = Buffer.concat([...fields].map(([id, data]) => extraField(id, data)));
  if (large.length > 0) {
    block = Buffer.concat([extraField(EXTRA.zip64, numbers(...large.map((value) => [8, value] as const))), block]);
  }
  if (block.length > FULL_16) throw new StorageError('UNSUPPORTED', 'an entry has no room left for its zip64 field');
  const comment = record.subarray(record.length - record.readUInt16LE(32));
  const placed = Buffer.concat([record.subarray(0, LENGTH.central), name, block, comment]);
  if (large.length > 0) placed[6] = Math.max(placed.readUInt8(6), ZIP64_VERSION);
  placed.writeUInt32LE(Math.min(compressedSize, FULL_32), 20);
  placed.writeUInt32LE(Math.min(size, FULL_32), 24);
  placed.writeUInt16LE(name.length, 28);
  placed.writeUInt16LE(block.length, 30);
  placed.writeUInt16LE(0, 34);
  placed.writeUInt32LE(Math.min(offset, FULL_32), 42);
  return placed;
}
