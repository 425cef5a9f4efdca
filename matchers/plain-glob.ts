import { StorageError } from '../src/core/errors.js';
import type { Matcher } from '../src/core/object.js';
import { globWith } from './glob-list.js';
import { MAX_ALTERNATIVES, type Part, WILDCARDS } from './glob-pattern.js';

/** `glob` for the everyday patterns, without the 35 KB that minimatch adds to a bundle. It refuses the others. */
export function plainGlob(patterns: string | readonly string[]): Matcher {
  return globWith(parse, patterns);
}

/** Braces around a list, with no others inside. */
const LIST = /(?<!\$)\{([^{}]*,[^{}]*)\}/;
/** An escape, a bracket expression, or one character. */
const TOKEN = /\\.|\[[!^]?[^[\]\\]+\]|./gsu;
/** An extglob, or braces that are not a list. */
const FANCY = /[?*+@!]\(|[{}]/;
const STAR = Symbol('*');

type Test = typeof STAR | ((character: string) => boolean);

function parse(pattern: string): Part[][] {
  let alternatives = [pattern];
  while (LIST.test(alternatives[0] ?? '')) {
    const isNested = /\{[^}]*\{/.test(pattern);
    if (isNested || pattern.includes('\\') || alternatives.length > MAX_ALTERNATIVES) throw tooFancy();
    alternatives = alternatives.flatMap(
      (each) =>
        LIST.exec(each)?.[1]
          ?.split(',')
          .map((item) => each.replace(LIST, () => item)) ?? each,
    );
  }
  if (alternatives.length > MAX_ALTERNATIVES || alternatives.some((each) => FANCY.test(each))) throw tooFancy();
  return alternatives.filter(Boolean).map((each) => each.split(/\/+/).map(partOf));
}

function partOf(segment: string): Part {
  // One character in brackets is that character.
  const tokens = (segment.match(TOKEN) ?? []).map((token) => token.replace(/^\[([^!^])\]$/u, '\\$1'));
  if (tokens.some((token) => /^(\\|\[|\[[!^]\])$/.test(token))) throw tooFancy();
  if (!tokens.some((token) => /^[*?[]/.test(token))) return tokens.map(unescaped).join('');
  const tests = tokens.map(testOf);
  // As in minimatch, a wildcard does not stand for these two names.
  return WILDCARDS.get(segment) ?? { test: (name) => name !== '.' && name !== '..' && matches(tests, [...name]) };
}

const unescaped = (token: string) => token.replace(/^\\/, '');
const codeOf = (character: string) => character.codePointAt(0) ?? 0;

function testOf(token: string): Test {
  if (token === '*') return STAR;
  if (token === '?') return () => true;
  if (!token.startsWith('[')) return (character) => character === unescaped(token);
  const isNegated = /^\[[!^]/.test(token);
  const ranges = [...token.slice(isNegated ? 2 : 1, -1).matchAll(/(.)(?:-(.))?/gsu)];
  const holds = (code: number) => ranges.some(([, from = '', to = from]) => codeOf(from) <= code && code <= codeOf(to));
  return (character) => holds(codeOf(character)) !== isNegated;
}

/** It goes back to the last star alone, so that no pattern takes long. */
function matches(tests: readonly Test[], name: readonly string[]): boolean {
  let [next, star, starEnd] = [0, -1, 0];
  for (let at = 0; at < name.length; ) {
    const test = tests[next];
    if (test === STAR) [star, starEnd] = [next++, at];
    else if (test?.(name[at] ?? '')) [next, at] = [next + 1, at + 1];
    else if (star >= 0) [next, at] = [star + 1, ++starEnd];
    else return false;
  }
  return tests.slice(next).every((test) => test === STAR);
}

function tooFancy(): StorageError {
  const reason =
    'afs-ts/core takes *, **, ?, [a-z] and {a,b}; for this pattern, give "match" a glob() of afs-ts/matchers';
  return new StorageError('UNSUPPORTED', reason);
}
