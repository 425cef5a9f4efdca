import { StorageError } from '../core/errors.js';
import { MIB } from '../core/options.js';

/** What names stand for. A function is called with all the variables; `undefined` and `null` leave a name unknown. */
export type Variables = Readonly<
  // biome-ignore lint/complexity/noBannedTypes: `{}` takes any value, and unlike `unknown` lets a function's parameter be inferred
  Record<string, ((variables: Readonly<Record<string, unknown>>) => unknown) | {} | null | undefined>
>;

const MAX_BYTES = 64 * MIB;
const MAX_DEPTH = 256;
const MAX_STEPS = 1_000_000;
const MAX_WIDTH_DIGITS = 20;

/** The most that a placeholder has besides its name. */
export const SYNTAX_LENGTH = ':-{%}'.length + MAX_WIDTH_DIGITS;

/** Finds placeholders, capturing the padding and the name. */
export function placeholders(longestName = Infinity): RegExp {
  const most = longestName === Infinity ? '' : Math.max(1, longestName);
  return new RegExp(`[:%$](-?\\d{1,${MAX_WIDTH_DIGITS}})?\\{([^{}]{1,${most}}?)%?\\}`, 'g');
}

const PLACEHOLDER = placeholders();

/** What a placeholder stands for, with those inside it expanded; `undefined` if it is to stay as written. */
export function expand(name: string, padding: string | undefined, variables: ReadonlyMap<string, () => unknown>) {
  const text = new Expansion(name, variables).of(name, padding);
  if (text !== undefined && Buffer.byteLength(text) > MAX_BYTES) throw tooLarge(name);
  return text;
}

class Expansion {
  readonly #outermost: string;
  readonly #variables: ReadonlyMap<string, () => unknown>;
  readonly #open: string[] = [];
  /** Results that met no open name, and so are the same anywhere. They keep doubling definitions cheap. */
  #settled: Map<string, string> | undefined;
  #cycles = 0;
  #steps = 0;

  constructor(outermost: string, variables: ReadonlyMap<string, () => unknown>) {
    this.#outermost = outermost;
    this.#variables = variables;
  }

  of(name: string, padding: string | undefined): string | undefined {
    if (this.#open.includes(name)) {
      this.#cycles++;
      return undefined;
    }
    const text = this.#settled?.get(name) ?? this.#evaluate(name);
    if (text === undefined || padding === undefined) return text;
    const width = Math.abs(Number(padding));
    if (width > MAX_BYTES) throw tooLarge(this.#outermost);
    const filler = /^-?0/.test(padding) ? '0' : ' ';
    return padding.startsWith('-') ? text.padEnd(width, filler) : text.padStart(width, filler);
  }

  #evaluate(name: string): string | undefined {
    const value = asText(name, this.#variables.get(name)?.());
    if (!value?.includes('{')) return value;
    if (this.#open.push(name) > MAX_DEPTH) throw exceeded(this.#outermost, `nests more than ${MAX_DEPTH} deep`);
    const cycles = this.#cycles;
    let text = '';
    let done = 0;
    for (const { 0: written, 1: padding, 2: inner = '', index } of value.matchAll(PLACEHOLDER)) {
      if (++this.#steps > MAX_STEPS) throw exceeded(this.#outermost, `holds more than ${MAX_STEPS} placeholders`);
      text += value.slice(done, index) + (this.of(inner, padding) ?? written);
      done = index + written.length;
      if (text.length > MAX_BYTES) throw tooLarge(this.#outermost);
    }
    text += value.slice(done);
    this.#open.pop();
    this.#settled ??= new Map();
    if (this.#cycles === cycles) this.#settled.set(name, text);
    return text;
  }
}

function asText(name: string, value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value.toString === 'function' && value.toString !== Object.prototype.toString) return String(value);
  const kind = value instanceof Promise ? 'a promise' : 'an object';
  throw new StorageError('INVALID_ARGUMENT', `the variable ${JSON.stringify(name)} is ${kind}, which has no text`);
}

function tooLarge(name: string): StorageError {
  return exceeded(name, `is larger than ${MAX_BYTES / MIB} MiB`);
}

function exceeded(name: string, how: string): StorageError {
  return new StorageError('LIMIT_EXCEEDED', `the expansion of ${JSON.stringify(name)} ${how}`);
}
