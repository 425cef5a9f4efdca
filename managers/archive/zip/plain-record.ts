// A short cut past unzipper, which spends a stream and a dozen promises on each record of a large directory.
import type { DirectoryRecord } from 'unzipper';
import { FULL_32 } from './records.js';

/** The fields of a whole central record, unless one of them is in a zip64 field. */
export function parsePlainRecord(record: Buffer): DirectoryRecord | undefined {
  const compressedSize = record.readUInt32LE(20);
  const uncompressedSize = record.readUInt32LE(24);
  const offsetToLocalFileHeader = record.readUInt32LE(42);
  if (Math.max(compressedSize, uncompressedSize, offsetToLocalFileHeader) === FULL_32) return undefined;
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
