import { EXTRA, extraField, numbers } from './records.js';

/** Windows counts tenths of microseconds from 1601. */
const NTFS_EPOCH = -11_644_473_600_000;
const NTFS_TICKS = 10_000n;

/** From 1601 to the year 30120. A count of 0 ticks means that there is no time. */
export const TIME_RANGE = [NTFS_EPOCH + 1000, NTFS_EPOCH + 9e14] as const;

/** An entry's time: exact from an extra field, or else its DOS time, which is local and moves in steps of 2 seconds. */
export function decodeTime(fields: ReadonlyMap<number, Buffer>, date: number, time: number): Date {
  const ntfs = fields.get(EXTRA.ntfs);
  if (ntfs && ntfs.length >= 16 && ntfs.readUInt16LE(4) === 1 && ntfs.readBigUInt64LE(8) > 0n) {
    return new Date(Number(ntfs.readBigUInt64LE(8) / NTFS_TICKS) + NTFS_EPOCH);
  }
  const year = 1980 + (date >> 9);
  const stamp = fields.get(EXTRA.timestamp);
  const seconds = stamp && (stamp[0] ?? 0) & 1 ? stamp.subarray(1) : fields.get(EXTRA.oldUnix)?.subarray(4);
  if (seconds && seconds.length >= 4) {
    return new Date(1000 * (year >= 2038 ? seconds.readUInt32LE() : seconds.readInt32LE()));
  }
  return new Date(year, ((date >> 5) & 15 || 1) - 1, date & 31 || 1, time >> 11, (time >> 5) & 63, 2 * (time & 31));
}

/** An extra field that holds a time to the second, in no zone. */
export function encodeTime(modified: Date): Buffer {
  const seconds = Math.floor(modified.getTime() / 1000);
  if (seconds >= 0 && seconds < 2 ** 31) return extraField(EXTRA.timestamp, numbers([1, 1], [4, seconds]));
  const [earliest, latest] = TIME_RANGE;
  const ticks = BigInt(Math.min(Math.max(earliest, seconds * 1000), latest) - NTFS_EPOCH) * NTFS_TICKS;
  return extraField(EXTRA.ntfs, numbers([4, 0], [2, 1], [2, 24], [8, ticks], [8, ticks], [8, ticks]));
}
