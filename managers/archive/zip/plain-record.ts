// A short cut past unzipper, which spends a stream and a dozen promises on each record of a large directory.
import type { DirectoryRecord } from 'unzipper';
import { centralExtra, EXTRA, extraFields, FULL_32 } from './records.js';

/** The fields of a whole central record. A value that its zip64 field lacks is `NaN`. */
export function parsePlainRecord(record: Buffer): DirectoryRecord {
  let taken = 0;
  const valueAt = (position: number) => {
    const value = record.readUInt32LE(position);
    if (value !== FULL_32) return value;
    const wide = extraFields(centralExtra(record)).get(EXTRA.zip64);
    taken += 8;
    return wide && taken <= wide.length ? Number(wide.readBigUInt64LE(taken - 8)) : Number.NaN;
  };
  // The zip64 field has them in this order.
  const uncompressedSize = valueAt(24);
  const compressedSize = valueAt(20);
  const offsetToLocalFileHeader = valueAt(42);
  return {
    versionMadeBy: record.readUInt16LE(4),
    flags: record.readUInt16LE(8),
    compressionMethod: record.readUInt16LE(10),
    lastModifiedTime: record.readUInt16LE(12),
    lastModifiedDate: record.readUInt16LE(14),
    crc32: record.readUInt32LE(16),
    compressedSize,
    uncompressedSize,
    externalFileAttributes: record.readUInt32LE(38),
    offsetToLocalFileHeader,
  };
}
