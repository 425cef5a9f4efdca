import { type BigIntStats, constants } from 'node:fs';
import type { Status } from './file-system.js';

export const BIGINT = { bigint: true } as const;
const USER = process.geteuid?.();
const IS_WINDOWS = process.platform === 'win32';

/** On Windows, Node reads a time as unsigned seconds of 32 bits, so any other would come back as another. */
export const WINDOWS_TIMES = [0, (2 ** 32 - 1) * 1000] as const;

const TYPES: Record<number, Status['type']> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'directory',
  [constants.S_IFLNK]: 'symlink',
  [constants.S_IFIFO]: 'FIFO',
  [constants.S_IFSOCK]: 'socket',
};

export function statusOf(stats: BigIntStats): Status {
  const mode = Number(stats.mode);
  const type = TYPES[mode & constants.S_IFMT] ?? 'device';
  return {
    type,
    size: type === 'file' ? Number(stats.size) : undefined,
    // Windows has only a read-only flag, of which Node makes 0666 or 0444.
    mode: IS_WINDOWS ? undefined : mode & 0o7777,
    readOnly: (mode & 0o200) === 0,
    modified: dateOf(stats.mtimeNs),
    microseconds: (Number((stats.mtimeNs / 1000n) % 1000n) + 1000) % 1000,
    changed: dateOf(stats.ctimeNs),
    id: `${stats.dev}:${stats.ino}`,
    links: Number(stats.nlink),
    ours: USER === undefined || USER === Number(stats.uid),
    ownership: { uid: Number(stats.uid), gid: Number(stats.gid) },
    sparse: stats.blocks * 512n < stats.size,
    version: `${stats.ino}-${stats.size}-${stats.mtimeNs}`,
  };
}

function dateOf(nanoseconds: bigint): Date {
  return new Date(Math.round(Number(nanoseconds / 1000n) / 1000));
}

/** Whether it could be a file whose content is made as it is read, and whose size is then untrue. */
export function mayBeGenerated(stats: BigIntStats): boolean {
  return stats.blocks === 0n && stats.isFile();
}

/** As text, since Node takes a negative number for now. Half a microsecond makes up for libuv's rounding down. */
export function seconds(milliseconds: number): string {
  const kept = IS_WINDOWS ? Math.min(Math.max(milliseconds, WINDOWS_TIMES[0]), WINDOWS_TIMES[1]) : milliseconds;
  return String((kept + 0.0005) / 1000);
}
