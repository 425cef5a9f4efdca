import type { Listed, Page } from '../../src/core/manager.js';
import { describe } from './entry.js';
import { hasErrno, unlessMissing } from './errors.js';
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
    let names = this.#open.get(id);
    let garbled: string[] = [];
    if (!names) {
      ({ names, garbled } = await this.#fs.readdir(directory));
      names.sort();
    }
    const start = last === undefined ? 0 : indexAfter(names, last);
    const wanted = names.slice(start, start + PAGE_SIZE);
    const found = await Promise.all(wanted.map((name) => this.#describe(directory, name)));
    const entries = found.filter((entry) => entry !== undefined);
    if (cursor === undefined) for (const name of garbled) entries.push(unreadable(name, 'its name is not valid UTF-8'));

    this.#open.delete(id);
    if (start + PAGE_SIZE >= names.length) return { entries };
    const [oldest] = this.#open.keys();
    if (oldest !== undefined && this.#open.size >= MAX_OPEN_LISTINGS) this.#open.delete(oldest);
    this.#open.set(id, names);
    return { entries, cursor: `${id}/${wanted.at(-1)}` };
  }

  /** Resolves to `undefined` for what has gone since the names were read. */
  async #describe(directory: string, name: string): Promise<Listed | undefined> {
    const path = inside(directory, name);
    try {
      const status = await this.#fs.lstat(path);
      return Object.assign(await describe(this.#fs, path, status), { path: name });
    } catch (error) {
      return hasErrno(error, 'EILSEQ')
        ? unreadable(name, 'it links to a name that is not UTF-8')
        : unlessMissing(error);
    }
  }
}

function unreadable(path: string, why: string): Listed {
  return { path, type: 'file', unreadable: why };
}

function indexAfter(sorted: readonly string[], name: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as string) <= name) low = middle + 1;
    else high = middle;
  }
  return low;
}
