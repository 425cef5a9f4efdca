import { compareKeys } from '../../core/order.js';

/** Keys that differ only beyond this many characters have the same place. */
const DEPTH = 200;
/** Only one key in this many is learnt from. It shares no factor with the usual bases. */
const SAMPLE = 7;
const DIGITS = [...'0123456789'];

/**
 * Reads keys as numbers whose digits are the characters seen so far at each position, so that a listing's keys lie about
 * evenly along it. It serves only to guess where later pages start.
 */
export class KeyScale {
  readonly #seen: Set<string>[] = [];
  #alphabets: string[][] | undefined;

  /** The places of all keys may change with it. */
  learn(keys: readonly string[]): void {
    for (let index = keys.length - 1; index >= 0; index -= SAMPLE) {
      for (const [position, character] of [...(keys[index] ?? '')].slice(0, DEPTH).entries()) {
        this.#seen[position] ??= new Set();
        if (this.#seen[position].has(character)) continue;
        this.#seen[position].add(character);
        this.#alphabets = undefined;
      }
    }
  }

  placeOf(key: string): bigint {
    const characters = [...key];
    return this.#alphabetsNow().reduce((place, alphabet, position) => {
      const digit = alphabet.findLastIndex((each) => compareKeys(each, characters[position] ?? '') <= 0);
      return place * BigInt(alphabet.length) + BigInt(Math.max(0, digit));
    }, 0n);
  }

  /** Gives `undefined` beyond the end of the scale. */
  keyAt(place: bigint): string | undefined {
    let [key, rest] = ['', place];
    for (const alphabet of this.#alphabetsNow().toReversed()) {
      key = alphabet[Number(rest % BigInt(alphabet.length))] + key;
      rest /= BigInt(alphabet.length);
    }
    return rest === 0n ? key : undefined;
  }

  /** The leading positions have not yet shown what they will hold: it is taken to be digits, or what follows them. */
  #alphabetsNow(): string[][] {
    if (this.#alphabets) return this.#alphabets;
    const firstToVary = this.#seen.findIndex(({ size }) => size > 1);
    const likely = [...DIGITS, ...(this.#seen[firstToVary + 1] ?? [])].filter((each) => /[\p{L}\d]/u.test(each));
    this.#alphabets = this.#seen.map((seen, position) =>
      [...new Set(position <= firstToVary ? [...seen, ...likely] : seen)].sort(compareKeys),
    );
    return this.#alphabets;
  }
}
