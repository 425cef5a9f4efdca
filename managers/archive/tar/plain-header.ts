// A fast path round archiver, whose streams cost more for each entry than reading and compressing a small file.
import { BLOCK } from './header.js';
import { isSimpleName, LATEST_SECOND, type NewEntry, secondsOf } from './pack-entry.js';

const KINDS = { file: '0', directory: '5' };
const LARGEST_SIZE = 0o77777777777;

/** The header that archiver would write for a file or directory, if that is a single block. */
export function plainHeader({ name, type, mode, modified, size }: NewEntry): Buffer | undefined {
  const seconds = secondsOf(modified);
  const fits = seconds >= 0 && seconds <= LATEST_SECOND && size <= LARGEST_SIZE && isSimpleName(name);
  if (!fits || type === 'symlink') return undefined;
  const block = Buffer.allocUnsafe(BLOCK).fill(0);
  const zero = `${octal(0, 6)}\0`;
  block.write(type === 'directory' ? `${name}/` : name, 'latin1');
  block.write(`${octal(mode, 6)}\0${zero}${zero}${octal(size, 11)}${octal(seconds, 11)}        ${KINDS[type]}`, 100);
  block.write('ustar\x0000', 257);
  block.write(zero + zero, 329);
  let sum = 0;
  for (let at = 0; at < BLOCK; at++) sum += block[at] ?? 0;
  block.write(`${octal(sum, 6)}\0`, 148);
  return block;
}

function octal(value: number, digits: number): string {
  return `${value.toString(8).padStart(digits, '0')} `;
}
