import { createReadStream, createWriteStream, fstatSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';

/** Standard input. */
export function openInput(): Readable {
  return isIgnoredByNode(0) ? createReadStream('', { fd: 0, autoClose: false }) : process.stdin;
}

/** Standard output. */
export function openOutput(): Writable {
  return isIgnoredByNode(1) ? createWriteStream('', { fd: 1, autoClose: false }) : process.stdout;
}

/** For a disk or a directory, `process.stdin` is empty and `process.stdout` discards all, with no error. */
function isIgnoredByNode(descriptor: number): boolean {
  const stats = fstatSync(descriptor);
  return stats.isBlockDevice() || stats.isDirectory();
}
