import fc from 'fast-check';
import { expect, it } from 'vitest';
import { glob } from '../../matchers/glob.js';
import { plainGlob } from '../../matchers/plain-glob.js';

const joined = (pieces, maxLength, between = '') =>
  fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength }).map((each) => each.join(between));

const SYNTAX = [
  ...'aab**??//.-,$😀\n\\[]{}()!^',
  '**',
  '[a-c]',
  '[!a]',
  '[a-]',
  '[.]',
  '[a]',
  '[😀b]',
  '{a,b}',
  '{,a}',
  '{*,a/b}',
  '\\*',
];
const NAMES = [
  'a',
  'b',
  'aa',
  'ab',
  'ba',
  'aab',
  'c',
  '.a',
  'a.b',
  '.',
  '..',
  '',
  '-',
  '*',
  '😀',
  'a😀',
  '\n',
  '$a',
  ']',
  ',',
];

/** All that a service asks of a matcher about these paths, or the code with which the pattern is refused. */
function verdicts(compile, pattern, paths) {
  try {
    const matcher = compile(pattern);
    const objects = paths.flatMap((path) => ['file', 'directory'].map((type) => ({ path, type })));
    return objects.map((object) => [matcher(object), Boolean(matcher.prune?.(object))]);
  } catch (error) {
    return error.code;
  }
}

it('gives the verdicts of minimatch on every pattern that it takes', () => {
  let taken = 0;
  const agrees = (pattern, deep) => {
    // minimatch merges alternatives, and a `*` among them then misses the names that only a bucket has.
    const paths = [...NAMES, ...deep].filter((path) => !(pattern.includes('{') && /(^|\/)\.{0,2}(\/|$)/.test(path)));
    const ours = verdicts(plainGlob, pattern, paths);
    if (ours === 'UNSUPPORTED') return;
    if (Array.isArray(ours)) taken++;
    expect(String(ours)).toBe(String(verdicts(glob, pattern, paths)));
  };
  const paths = fc.array(joined(NAMES, 3, '/'), { minLength: 8, maxLength: 8 });
  fc.assert(fc.property(joined(SYNTAX, 6), paths, agrees), { seed: 1, numRuns: 3000 });
  expect(taken).toBeGreaterThan(1000);
});

it.each(['+(a|b)', '{1..3}', '{a,{b,c}}', '[[:digit:]]', '{a,b}'.repeat(20)])(
  'refuses %s, and says what to do',
  (pattern) => {
    expect(() => plainGlob(pattern)).toThrow('a glob() of afs-ts/matchers');
  },
);
