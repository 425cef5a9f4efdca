import type { Range } from './manager.js';

/** The bytes that `range` means in a file of `size` bytes. */
export function spanOf(range: Range | undefined, size: number): { start: number; end: number } {
  if (!range) return { start: 0, end: size };
  if ('last' in range) return { start: Math.max(0, size - range.last), end: size };
  return { start: Math.min(range.start, size), end: Math.min(range.end ?? size, size) };
}
