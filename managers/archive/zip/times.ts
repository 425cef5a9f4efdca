import { EXTRA, extraField, mapFields, numbers } from './records.js';

/** Windows counts tenths of microseconds from 1601. */
const NTFS_EPOCH = -11_644_473_600_000;
const NTFS_TICKS = 10_000n;
const DOS_RANGE = [Date.UTC(1980, 0), Date.UTC(2044, 0) - 1] as const;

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

/** The date and time of a header, as archiver gives them. */
export function encodeDosTime(modified: Date, inUtc: boolean): number {
  const clock = inUtc ? modified : new Date(modified.getTime() - 60_000 * modified.getTimezoneOffset());
  const at = new Date(Math.min(Math.max(clock.getTime() || 0, DOS_RANGE[0]), DOS_RANGE[1]));
  const date = ((at.getUTCFullYear() - 1980) << 9) | ((at.getUTCMonth() + 1) << 5) | at.getUTCDate();
  return (date << 16) | (at.getUTCHours() << 11) | (at.getUTCMinutes() << 5) | (at.getUTCSeconds() >> 1);
}

/** An extra field that holds a time to the second, in no zone. */
export function encodeTime(modified: Date): Buffer {
  const seconds = unixSeconds(modified);
  if (seconds !== undefined) return numbers([2, EXTRA.timestamp], [2, 5], [1, 1], [4, seconds]);
  const ticks = ntfsTicks(modified);
  return extraField(EXTRA.ntfs, numbers([4, 0], [2, 1], [2, 24], [8, ticks], [8, ticks], [8, ticks]));
}

/** An extra block with another time of modification in each field that holds one. It gets a field if it has none. */
export function withTime(extra: Buffer, modified: Date): Buffer {
  const seconds = unixSeconds(modified);
  let isHeld = false;
  const changed = mapFields(extra, (id, data) => {
    const at = placeOfTime(id, data);
    if (at === undefined) return data;
    if (id !== EXTRA.ntfs && seconds === undefined) return undefined;
    const time = id === EXTRA.ntfs ? numbers([8, ntfsTicks(modified)]) : numbers([4, seconds ?? 0]);
    isHeld ||= id !== EXTRA.pkwareUnix;
    return Buffer.concat([data.subarray(0, at), time, data.subarray(at + time.length)]);
  });
  return isHeld ? changed : Buffer.concat([encodeTime(modified), changed]);
}

function placeOfTime(id: number, data: Buffer): number | undefined {
  if (id === EXTRA.ntfs) return data.length >= 16 && data.readUInt16LE(4) === 1 ? 8 : undefined;
  if (id === EXTRA.timestamp) return data.length >= 5 && data.readUInt8(0) & 1 ? 1 : undefined;
  return (id === EXTRA.oldUnix || id === EXTRA.pkwareUnix) && data.length >= 8 ? 4 : undefined;
}

function unixSeconds(time: Date): number | undefined {
  const seconds = Math.floor(time.getTime() / 1000);
  return seconds >= 0 && seconds < 2 ** 31 ? seconds : undefined;
}

function ntfsTicks(time: Date): bigint {
  const [earliest, latest] = TIME_RANGE;
  const whole = Math.floor(time.getTime() / 1000) * 1000;
  return BigInt(Math.min(Math.max(earliest, whole), latest) - NTFS_EPOCH) * NTFS_TICKS;
}
