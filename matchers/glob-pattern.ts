import { messageOf, StorageError } from '../src/core/errors.js';

const GLOBSTAR = Symbol('**');

/** One segment of a pattern: a literal name, a test of a name, or any number of segments. */
export type Part = string | { test(name: string): boolean } | typeof GLOBSTAR;

const ANY_NAME: Part = { test: () => true };
export const WILDCARDS = new Map<string | undefined, Part>([
  ['*', ANY_NAME],
  ['**', GLOBSTAR],
]);
export const MAX_ALTERNATIVES = 10_000;

/** Expands the braces of a pattern, and cuts each alternative into its segments. */
export type GlobParser = (pattern: string) => Part[][];

/**
 * A glob without braces. A parser's parts test single names, and the walk over segments is ours: it also tells what can
 * match inside a directory, and takes the `.`, `..` and empty segments of bucket keys as names like any other.
 */
export class GlobPattern {
  readonly #parts: readonly Part[];
  readonly #directoriesOnly: boolean;

  constructor(parts: readonly Part[], directoriesOnly = false) {
    this.#parts = parts.at(-1) === GLOBSTAR ? [...parts, ANY_NAME] : parts;
    this.#directoriesOnly = directoriesOnly;
  }

  /** The literal directory that holds every match; `''` if there is none. */
  get root(): string {
    const firstWild = this.#parts.findIndex((part) => typeof part !== 'string');
    return this.#parts.slice(0, firstWild).join('/');
  }

  get matchesAtAnyDepth(): boolean {
    return this.#parts[0] === GLOBSTAR;
  }

  get matchesWholeTrees(): boolean {
    return !this.#directoriesOnly && this.#parts.at(-2) === GLOBSTAR && this.#parts.at(-1) === ANY_NAME;
  }

  matches(segments: readonly string[], isDirectory: boolean): boolean {
    if (this.#directoriesOnly && !isDirectory) return false;
    return accepts(this.#parts.at(-1), segments.at(-1) ?? '') && this.#after(segments).has(this.#parts.length);
  }

  matchesSomeInside(directory: readonly string[]): boolean {
    return [...this.#after(directory)].some((position) => position < this.#parts.length);
  }

  matchesAllInside(directory: readonly string[]): boolean {
    return this.matchesWholeTrees && this.#after(directory).has(this.#parts.length - 2);
  }

  /** The positions in the pattern at which `segments` can leave off. */
  #after(segments: readonly string[]): Set<number> {
    let positions = new Set<number>();
    const reach = (position: number) => {
      positions.add(position);
      if (this.#parts[position] === GLOBSTAR) reach(position + 1);
    };
    reach(0);
    for (const name of segments) {
      const previous = positions;
      positions = new Set();
      for (const position of previous) {
        const part = this.#parts[position];
        if (part === GLOBSTAR) reach(position);
        else if (accepts(part, name)) reach(position + 1);
      }
    }
    return positions;
  }
}

function accepts(part: Part | undefined, name: string): boolean {
  return typeof part === 'object' ? part.test(name) : part === name;
}

/** The alternatives that `pattern` stands for. */
export function compileGlob(pattern: string, parse: GlobParser): GlobPattern[] {
  try {
    checkSyntax(pattern);
    return parse(pattern).flatMap(interpret);
  } catch (error) {
    if (error instanceof StorageError) throw error;
    throw new StorageError('INVALID_ARGUMENT', `bad glob ${JSON.stringify(pattern)}: ${messageOf(error)}`);
  }
}

function interpret(row: readonly Part[]): GlobPattern[] {
  if (row.includes('..')) throw new Error('it matches paths under the root, so it cannot hold ".."');
  const namesDirectory = row.at(-1) === '';
  const named = row.filter((part) => part !== '' && part !== '.');
  if (named.length === 0) throw new Error('it names nothing; "**" matches everything');
  const parts: Part[] = row.length === (namesDirectory ? 2 : 1) ? [GLOBSTAR, ...named] : named;
  if (!namesDirectory) return [new GlobPattern(parts)];
  const directory: Part[] = parts.at(-1) === GLOBSTAR ? [...parts, ANY_NAME] : parts;
  return [new GlobPattern(directory, true), new GlobPattern([...directory, GLOBSTAR])];
}

/** An escape, a bracket expression with its members captured, or one character. */
const TOKEN = /\\.|\[[!^]?(\]?(?:\\.|[^\]/\\])*)\]|./gsu;

/** minimatch would take these slips literally, or match nothing. */
function checkSyntax(pattern: string): void {
  if (pattern === '') throw new Error('it is empty');
  let openBraces = 0;
  for (const [token, members = ''] of pattern.matchAll(TOKEN)) {
    if (token === '[' || token === '\\') throw new Error(`"${token}" is left open; write "\\${token}" to match one`);
    if (token === '{') openBraces++;
    if (token === '}' && openBraces > 0) openBraces--;
    for (const [range, from = '', to = ''] of members.matchAll(/([^\\])-([^\\])/gu)) {
      if (from > to) throw new Error(`the range ${range} runs backwards`);
    }
  }
  if (openBraces > 0) throw new Error('"{" is left open; write "\\{" to match one');
}
