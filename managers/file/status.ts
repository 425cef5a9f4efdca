import { type BigIntStats, constants } from 'node:fs';
import type { Status } from './file-system.js';

export const BIGINT = { bigint: true } as const;
const USER = process.geteuid?.();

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
    mode: mode & 0o7777,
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
  return String((milliseconds + 0.0005) / 1000);
}
