import type { ListCall, Listed, Page } from '../../core/manager.js';
import { compareKeys } from '../../core/order.js';
import { KeyScale } from './key-scale.js';
import { Landmarks, type ListLevel } from './landmarks.js';

/** A listing of up to this many pages has one cursor. */
const SMALL = 8;
/** The pages that are fetched ahead of the reader, and the most that are held with those of wrong guesses. */
const WINDOW = 20;
const MOST_HELD = 32;
/** All requests together stay within this multiple of what one cursor would have made. */
const MOST_COST = 2;
/** A new cursor starts this far into the page before it, in percent, since a gap would cost a whole request. */
const STEP = 90n;

type Fetch = (query: Pick<ListCall, 'after' | 'cursor'>) => Promise<Page>;

/** One run of pages, from a guessed key on. */
class Cursor {
  readonly pages: Listed[][] = [];
  /** The last key that it has fetched, or else where it was asked to start. */
  reached: string;
  /** The first, middle and last key of its latest page. */
  spread: string[] | undefined;
  request: Promise<void> | undefined;
  failure: { error: unknown } | undefined;
  /** How to ask for its next page, if there is one. */
  query: Parameters<Fetch>[0] | undefined;

  constructor(readonly after?: string) {
    this.reached = after ?? '';
    this.query = { after };
  }

  get held(): number {
    return this.pages.length + (this.request ? 1 : 0);
  }

  /** Drops what it holds up to and including `key`. Returns false, and drops nothing, if it does not hold that key. */
  skipPast(key: string): boolean {
    for (const [number, page] of this.pages.entries()) {
      const index = page.findIndex(({ path }) => path === key);
      if (index < 0) continue;
      this.pages.splice(0, number + 1, page.slice(index + 1));
      return true;
    }
    return false;
  }
}

/**
 * The pages of a flat listing, in order. Once it proves large, more cursors start at guessed keys ahead of the first.
 *
 * No guess is trusted. A cursor takes over only from a key that it and the one before have both listed, and is otherwise
 * dropped. A store that fails such a cursor, starts it too early or lists out of order gets no more of them.
 */
export class Cursors {
  /** In the order of their keys. The reader is served by the first. */
  readonly #cursors: [Cursor, ...Cursor[]] = [new Cursor()];
  readonly #scale = new KeyScale();
  readonly #landmarks: Landmarks | undefined;
  #mayGuess = true;
  #isClosed = false;
  #requests = 0;
  #pageSize = 1;
  #given = 0;

  /** With `eager`, even a small listing is fetched one page ahead. With `listLevel`, real directories guide the guesses. */
  constructor(
    private readonly fetch: Fetch,
    private readonly eager = false,
    listLevel?: ListLevel,
  ) {
    const counted: ListLevel | undefined =
      listLevel &&
      (async (prefix, query) => {
        if (this.#isClosed || !this.#mayGuess) return { entries: [] };
        this.#requests++;
        return listLevel(prefix, query);
      });
    this.#landmarks = counted && new Landmarks(counted, () => this.#fetchAhead());
  }

  async *pages(): AsyncIterable<Listed[]> {
    try {
      for (;;) {
        const [first, second] = this.#cursors;
        const page = first.pages.shift();
        if (page) {
          this.#given += page.length;
          this.#landmarks?.forgetBefore(first.reached);
          this.#fetchAhead();
          yield page;
        } else if (first.request) await first.request;
        else if (first.failure) throw first.failure.error;
        else if (!first.query) return;
        else if (!second || !hasMet(first, second)) this.#advance(first);
        else if (second.request && second.pages.length === 0) await second.request;
        else this.#cursors.splice(second.skipPast(first.reached) ? 0 : 1, 1);
      }
    } finally {
      this.#isClosed = true;
    }
  }

  #fetchAhead(): void {
    if (this.#isClosed) return;
    const isWide = this.#mayGuess && this.#given >= SMALL * this.#pageSize;
    const window = isWide ? WINDOW : Number(this.eager);
    let held = this.#cursors.reduce((sum, cursor) => sum + cursor.held, 0);
    // Cursors that have proved to lie far ahead must not keep nearer ones from starting.
    const isStarved = held >= MOST_HELD && this.#cursors[0].pages.length === 0 && this.#cursors.length > 1;
    if (isStarved) held -= this.#cursors.pop()?.held ?? 0;
    const maySpend = () => held < MOST_HELD && this.#requests < (MOST_COST * this.#given) / this.#pageSize;
    let ahead = 0;
    let spread: string[] | undefined;
    // A cursor that is added is visited next, and so guesses the one after it.
    for (const [index, cursor] of this.#cursors.entries()) {
      const next = this.#cursors[index + 1];
      spread = cursor.spread ?? spread;
      ahead += cursor.held;
      if (ahead >= window || !cursor.query || cursor.failure) return;
      if (next && hasMet(cursor, next)) continue;
      if (!cursor.request) {
        if (index > 0 && !maySpend()) return;
        this.#advance(cursor);
        [ahead, held] = [ahead + 1, held + 1];
      }
      const after = isWide && spread && ahead < window && maySpend() ? this.#guess(cursor, next, spread) : undefined;
      if (after === undefined) continue;
      const added = new Cursor(after);
      this.#cursors.splice(index + 1, 0, added);
      this.#advance(added);
      held++;
    }
  }

  /** A key near the end of the page that `cursor` waits for, unless that page should meet the `next` cursor anyway. */
  #guess(cursor: Cursor, next: Cursor | undefined, spread: string[]): string | undefined {
    if (this.#landmarks?.areUseful) {
      const [key, farther] = [1, 2].map((steps) => this.#landmarks?.beyond(cursor.reached, steps));
      return !next || (farther && compareKeys(farther, next.after ?? '') < 0) ? key : undefined;
    }
    const [first = 0n, middle = 0n, last = 0n] = spread.map((key) => this.#scale.placeOf(key));
    // A page that leaps a gap in the keys says little about the next.
    const page = [4n * (middle - first), 4n * (last - middle)].reduce((a, b) => (b - a < 0n ? b : a), last - first);
    const from = this.#scale.placeOf(cursor.reached);
    if (page <= 0n || (next && this.#scale.placeOf(next.after ?? '') < from + (3n * page) / 2n)) return undefined;
    const key = this.#scale.keyAt(from + (page * STEP) / 100n);
    return key !== undefined && compareKeys(key, cursor.reached) > 0 ? key : undefined;
  }

  #advance(cursor: Cursor): void {
    this.#requests++;
    cursor.request = this.fetch(cursor.query ?? {})
      .then(
        (page) => this.#receive(cursor, page),
        (error) => {
          cursor.failure = { error };
          this.#stopGuessing();
        },
      )
      .then(() => {
        cursor.request = undefined;
        this.#fetchAhead();
      });
  }

  #receive(cursor: Cursor, { entries, cursor: token }: Page): void {
    const wasGuessed = cursor.query?.cursor === undefined;
    cursor.pages.push(entries);
    cursor.query = token === undefined ? undefined : { cursor: token };
    const keys = entries.map(({ path }) => path);
    const previous = cursor.reached;
    cursor.reached = keys.at(-1) ?? previous;
    if (token === undefined && cursor === this.#cursors[0]) return;
    if (keys.some((key, index) => compareKeys(keys[index - 1] ?? previous, key) > 0)) this.#stopGuessing();
    if (keys.length === 0 || !this.#mayGuess) return;
    this.#pageSize = Math.max(this.#pageSize, keys.length);
    this.#scale.learn(keys);
    this.#landmarks?.learn(wasGuessed ? keys : [previous, ...keys]);
    cursor.spread = [keys[0] ?? '', keys[keys.length >> 1] ?? '', cursor.reached];
  }

  #stopGuessing(): void {
    this.#mayGuess = false;
    this.#cursors.splice(1);
  }
}

function hasMet(cursor: Cursor, next: Cursor): boolean {
  return compareKeys(cursor.reached, next.after ?? '') > 0;
}
