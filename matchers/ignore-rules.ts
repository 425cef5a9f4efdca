import createIgnore, { type Ignore } from 'ignore';
import { parentPath } from '../src/core/location.js';
import type { StorageObject } from '../src/core/object.js';

/** The package remembers every path that it is asked about, so it is replaced after this many. */
const PATHS_REMEMBERED = 10_000;

/** The gitignore rules of a tree. */
export class IgnoreRules {
  /** For each directory that has rules: those of the directories above it, and then its own. */
  readonly #byDirectory = new Map<string, Ignore>();
  readonly #inUse = new Map<Ignore | undefined, Ignore>();
  #asked = 0;

  constructor(rootLines: readonly string[]) {
    this.add(rootLines, '');
  }

  /** Adds the lines of a file in `directory`. They outrank what was added before, so go from the top down. */
  add(lines: readonly string[], directory: string): void {
    const rules = lines.flatMap((line) => rebase(line, directory) ?? []).map(asBytes);
    this.#byDirectory.set(directory, extend(this.#rulesIn(directory)).add(rules));
  }

  ignores({ path, type }: StorageObject): boolean {
    const rules = this.#rulesIn(parentPath(path));
    if (++this.#asked % PATHS_REMEMBERED === 0) this.#inUse.clear();
    const copy = this.#inUse.get(rules) ?? extend(rules);
    this.#inUse.set(rules, copy);
    // A bucket's keys can have empty segments, which the package would drop.
    const named = path.replace(/(?<=^|\/)(?=\/|$)/g, '\0');
    return copy.ignores(asBytes(type === 'directory' ? `${named}/` : named));
  }

  #rulesIn(directory: string): Ignore | undefined {
    let at = directory;
    while (at !== '' && !this.#byDirectory.has(at)) at = parentPath(at);
    return this.#byDirectory.get(at);
  }
}

function extend(rules: Ignore | undefined): Ignore {
  return createIgnore({ ignoreCase: false, allowRelativePaths: true }).add(rules ?? []);
}

/** git compares bytes: `?` does not match `é`. */
function asBytes(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** The rule that means at the root what `line` means in `directory`; none for a comment or a blank. */
function rebase(line: string, directory: string): string | undefined {
  const sign = line.startsWith('!') ? '!' : '';
  // The package drops a last carriage return, but `Icon\r` is a common rule, and must not hide `Icon`.
  const pattern = line.slice(sign.length).replace(/\r$/, '[\r]');
  const name = pattern.replace(/\/? *$/, '');
  if (line.startsWith('#') || name === '') return undefined;
  if (directory === '') return sign + pattern;
  const base = directory.replace(/[\\*?[]/g, '\\$&');
  return `${sign}/${base}/${name.includes('/') ? pattern.replace(/^\//, '') : `**/${pattern}`}`;
}
