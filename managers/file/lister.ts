import type { Listed, Page } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';
import { hasRawBytes } from '../../src/core/raw-names.js';
import { isLockName } from '../../src/core/staging-name.js';
import { describe } from './entry.js';
import { hasErrno } from './errors.js';
import { type FileSystem, inside } from './file-system.js';

const PAGE_SIZE = 512;
const MAX_OPEN_LISTINGS = 32;

/** Lists directories in pages. A cursor is the listing's number and the last name that was given. */
export class Lister {
  readonly #fs: FileSystem;
  /** Sorted names. Nothing says when a listing is abandoned, so the oldest is dropped, and read again if need be. */
  readonly #open = new Map<number, string[]>();
  #count = 0;

  constructor(fs: FileSystem) {
    this.#fs = fs;
  }

  async page(directory: string, cursor: string | undefined): Promise<Page> {
    const [number, last] = cursor?.split('/') ?? [];
    const id = number === undefined ? ++this.#count : Number(number);
    const names = this.#open.get(id) ?? (await this.#fs.readdir(directory)).sort(compareKeys);
    const start = last === undefined ? 0 : indexAfter(names, last);
    const wanted = names.slice(start, start + PAGE_SIZE);
    const found = await Promise.all(wanted.map((name) => this.#describe(directory, name)));
    const entries = found.filter((entry) => !isLock(entry));

    this.#open.delete(id);
    if (start + PAGE_SIZE >= names.length) return { entries };
    const [oldest] = this.#open.keys();
    if (oldest !== undefined && this.#open.size >= MAX_OPEN_LISTINGS) this.#open.delete(oldest);
    this.#open.set(id, names);
    return { entries, cursor: `${id}/${wanted.at(-1)}` };
  }

  async #describe(directory: string, name: string): Promise<Listed> {
    const path = inside(directory, name);
    try {
      const status = await this.#fs.lstat(path);
      const entry = Object.assign(await describe(this.#fs, path, status), { path: name });
      if (hasRawBytes(name)) entry.unreadable = 'its name is not valid UTF-8';
      else if (hasRawBytes(directory)) entry.unreadable = 'the name of a directory above it is not valid UTF-8';
      return entry;
    } catch (error) {
      if (hasErrno(error, 'EILSEQ'))
        return { path: name, type: 'file', unreadable: 'it links to a name that is not UTF-8' };
      // EINVAL is for a link that gave way to something else before its target was read.
      if (hasErrno(error, 'ENOENT', 'ENOTDIR', 'EINVAL')) return { path: name, type: 'file', vanished: true };
      throw error;
    }
  }
}

function isLock({ path, type, vanished }: Listed): boolean {
  return (type === 'directory' || vanished === true) && isLockName(path);
}

function indexAfter(sorted: readonly string[], name: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareKeys(sorted[middle] as string, name) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
