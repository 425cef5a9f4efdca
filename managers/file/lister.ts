import type { Listed, Page } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';
import { hasRawBytes } from '../../src/core/raw-names.js';
import { isLockName } from '../../src/core/staging-name.js';
import { describe } from './entry.js';
import { hasErrno } from './errors.js';
import { type FileSystem, inside } from './file-system.js';

const PAGE_SIZE = 512;
const MAX_OPEN_LISTINGS = 32;

/** Lists directories in pages. A cursor is the listing's number, the next page's, and the last name that was given. */
export class Lister {
  readonly #fs: FileSystem;
  /** Sorted pages. Nothing says when a listing is abandoned, so the oldest is dropped, and read again if need be. */
  readonly #open = new Map<number, string[]>();
  #count = 0;

  constructor(fs: FileSystem) {
    this.#fs = fs;
  }

  async page(directory: string, cursor: string | undefined): Promise<Page> {
    const [number, position, last] = cursor?.split('/') ?? [];
    const known = this.#open.get(Number(number));
    const [id, index] = known ? [Number(number), Number(position)] : [++this.#count, 0];
    const pages = known ?? (await this.#pagesAfter(directory, last));
    const names = pages[index]?.split('/') ?? [];
    const found = await Promise.all(names.map((name) => this.#describe(directory, name)));
    const entries = found.filter((entry) => !isLock(entry));

    this.#open.delete(id);
    if (index + 1 >= pages.length) return { entries };
    const [oldest] = this.#open.keys();
    if (oldest !== undefined && this.#open.size >= MAX_OPEN_LISTINGS) this.#open.delete(oldest);
    this.#open.set(id, pages);
    return { entries, cursor: `${id}/${index + 1}/${names.at(-1)}` };
  }

  /** Each page's names are joined by `/`, so that an open listing does not hold a string for each. */
  async #pagesAfter(directory: string, last: string | undefined): Promise<string[]> {
    const all = await this.#fs.readdir(directory);
    const names = (last === undefined ? all : all.filter((name) => compareKeys(name, last) > 0)).sort(compareKeys);
    const pages: string[] = [];
    for (let start = 0; start < names.length; start += PAGE_SIZE)
      pages.push(names.slice(start, start + PAGE_SIZE).join('/'));
    return pages;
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
      // Whoever goes on to use it meets the error. Its type is never guessed, as a filter would pass over a whole tree.
      const type = hasErrno(error, 'EBUSY', 'EPERM') && (await this.#fs.listedType?.(path));
      if (type) return { path: name, type };
      throw error;
    }
  }
}

function isLock({ path, type, vanished }: Listed): boolean {
  return (type === 'directory' || vanished === true) && isLockName(path);
}
