import type { ListCall, Page } from '../../core/manager.js';
import { compareKeys } from '../../core/order.js';

/** Directories serve as landmarks if a page of keys enters at least this many of them. */
const FEWEST_A_PAGE = 0.4;
/** Where a page enters fewer than this, they tell its end only roughly, so a cursor is given several pages to do. */
const MANY_A_PAGE = 4;
const PAGES_IF_ROUGH = 3;
/** How much of the average each new page makes up. */
const WEIGHT = 1 / 8;
/** So many pages' worth are kept known ahead. */
const PAGES_AHEAD = 20;
const LISTED_AT_ONCE = 4;

/** One page of what is directly under `prefix`. */
export type ListLevel = (prefix: string, query: Pick<ListCall, 'after' | 'cursor'>) => Promise<Page>;

/** The directories of one depth. */
interface Level {
  depth: number;
  known: string[];
  more?: AsyncIterator<string[]>;
  isLoading?: boolean;
}

/**
 * The real directories that lie ahead of a flat listing, at the least depth that has one for about every page. Names that
 * people chose lie too unevenly to be guessed. It serves only to tell where later pages may start.
 */
export class Landmarks {
  /** By depth: how many directories of at most that depth a page enters. */
  readonly #perPage: number[] = [];
  #pages = 0;
  #level: Level | undefined;
  #from = '';

  constructor(
    private readonly list: ListLevel,
    private readonly onMore: () => void,
  ) {}

  get areUseful(): boolean {
    return this.#level !== undefined;
  }

  learn(keys: readonly string[]): void {
    const entered: number[] = [];
    for (let index = 1; index < keys.length; index++) {
      const depth = depthEntered(keys[index - 1] as string, keys[index] as string);
      if (depth !== undefined) entered[depth] = (entered[depth] ?? 0) + 1;
    }
    const weight = Math.max(WEIGHT, 1 / ++this.#pages);
    for (let depth = 0, count = 0; depth < Math.max(entered.length, this.#perPage.length); depth++) {
      count += entered[depth] ?? 0;
      this.#perPage[depth] = (1 - weight) * (this.#perPage[depth] ?? 0) + weight * count;
    }
    if ((this.#perPage[this.#level?.depth ?? -1] ?? 0) >= FEWEST_A_PAGE / 2) return;
    const depth = this.#perPage.findIndex((count) => count >= FEWEST_A_PAGE);
    this.#level = depth < 0 ? undefined : { depth, known: [] };
  }

  /** The directory that lies so many cursors' shares beyond `key`, if it is known yet. */
  beyond(key: string, steps: number): string | undefined {
    const level = this.#level;
    if (!level) return undefined;
    const perPage = this.#perPage[level.depth] ?? 0;
    const next = level.known.findLastIndex((each) => compareKeys(each, key) <= 0) + 1;
    if (level.known.length - next < PAGES_AHEAD * perPage && !level.isLoading) this.#load(level);
    const step = perPage < MANY_A_PAGE ? Math.ceil(PAGES_IF_ROUGH * perPage) : Math.floor(perPage);
    return level.known[next + steps * step - 1];
  }

  /** No key before this one will be asked about. */
  forgetBefore(key: string): void {
    this.#from = key;
    if (this.#level) this.#level.known = this.#level.known.filter((each) => compareKeys(each, key) > 0);
  }

  #load(level: Level): void {
    level.isLoading = true;
    level.more ??= this.#under('', level.depth, this.#from)[Symbol.asyncIterator]();
    // After the last of them, or a failure, the listing goes on without.
    level.more.next().then(
      ({ done, value }) => {
        if (done) return;
        level.known.push(...value);
        level.isLoading = false;
        this.onMore();
      },
      () => {},
    );
  }

  /** The directories `depth` levels below those of `prefix`, from the one that holds `key` on. */
  async *#under(prefix: string, depth: number, key: string, first = this.#open(prefix, key)): AsyncIterable<string[]> {
    for (let page = await first; ; page = await this.list(prefix, { cursor: page.cursor })) {
      const directories = page.entries
        .flatMap(({ path, type }) => (type === 'directory' && path !== '' ? prefix + path : []))
        .filter((each) => key.startsWith(each) || compareKeys(each, key) > 0);
      if (depth === 0) yield directories;
      while (depth > 0 && directories.length > 0) {
        const group = directories.splice(0, LISTED_AT_ONCE).map((each) => [each, this.#open(each, key)] as const);
        for (const [each, opening] of group) yield* this.#under(each, depth - 1, key, opening);
      }
      if (page.cursor === undefined) return;
    }
  }

  #open(prefix: string, key: string): Promise<Page> {
    const after = key.startsWith(prefix) ? key.slice(prefix.length).split('/', 1)[0] : undefined;
    const request = this.list(prefix, { after: after || undefined });
    // Its turn may never come.
    request.catch(() => {});
    return request;
  }
}

/** The depth of the first directory of `key` that `before` is not in. */
function depthEntered(before: string, key: string): number | undefined {
  for (let depth = 0, slash = key.indexOf('/'); slash >= 0; depth++, slash = key.indexOf('/', slash + 1)) {
    if (!before.startsWith(key.slice(0, slash + 1))) return depth;
  }
  return undefined;
}
