import { compareKeys } from '../../core/order.js';

/** Keys that differ only beyond this many characters have the same place. */
const DEPTH = 200;
/** Only one key in this many is learnt from. It shares no factor with the usual bases. */
const SAMPLE = 7;
const DIGITS = [...'0123456789'];

/** The characters of each name in a key, with its slash. So names line up, whatever the length of those before them. */
const namesOf = (key: string) =>
  [...key]
    .slice(0, DEPTH)
    .join('')
    .split(/(?<=\/)/)
    .map((name) => [...name]);

/**
 * Reads keys as numbers whose digits are the characters seen so far at each position, so that a listing's keys lie about
 * evenly along it. It serves only to guess where later pages start.
 */
export class KeyScale {
  /** By name, and by position in it. */
  readonly #seen: Set<string>[][] = [];
  #alphabets: { name: number; position: number; characters: string[] }[] | undefined;

  /** The places of all keys may change with it. */
  learn(keys: readonly string[]): void {
    for (let index = keys.length - 1; index >= 0; index -= SAMPLE) {
      for (const [name, characters] of namesOf(keys[index] ?? '').entries()) {
        this.#seen[name] ??= [];
        const seen = this.#seen[name];
        for (const [position, character] of characters.entries()) {
          seen[position] ??= new Set();
          if (seen[position].has(character)) continue;
          seen[position].add(character);
          this.#alphabets = undefined;
        }
      }
    }
  }

  placeOf(key: string): bigint {
    const names = namesOf(key);
    return this.#alphabetsNow().reduce((place, { name, position, characters }) => {
      const digit = characters.findLastIndex((each) => compareKeys(each, names[name]?.[position] ?? '') <= 0);
      return place * BigInt(characters.length) + BigInt(Math.max(0, digit));
    }, 0n);
  }

  /** Gives `undefined` beyond the end of the scale. */
  keyAt(place: bigint): string | undefined {
    const names: string[] = [];
    let rest = place;
    for (const { name, characters } of this.#alphabetsNow().toReversed()) {
      const character = characters[Number(rest % BigInt(characters.length))] as string;
      names[name] = character === '/' ? character : character + (names[name] ?? '');
      rest /= BigInt(characters.length);
    }
    return rest === 0n ? names.join('') : undefined;
  }

  /** The leading positions have not yet shown what they will hold: it is taken to be digits, or what follows them. */
  #alphabetsNow() {
    if (this.#alphabets) return this.#alphabets;
    const all = this.#seen.flatMap((positions, name) => positions.map((seen, position) => ({ name, position, seen })));
    const firstToVary = all.findIndex(({ seen }) => seen.size > 1);
    const likely = [...DIGITS, ...(all[firstToVary + 1]?.seen ?? [])].filter((each) => /[\p{L}\d]/u.test(each));
    this.#alphabets = all.map(({ seen, ...where }, index) => ({
      ...where,
      characters: [...new Set(index <= firstToVary ? [...seen, ...likely] : seen)].sort(compareKeys),
    }));
    return this.#alphabets;
  }
}
