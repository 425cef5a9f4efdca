import fc from 'fast-check';
import { minimatch } from 'minimatch';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { and, basic, glob, ignore, modified, not, or, sized } from '../../matchers/index.js';
import { ancestors, at, picked } from './support.js';

const invalid = expect.objectContaining({ code: 'INVALID_ARGUMENT' });

describe('glob', () => {
  it.each([
    ['*.txt', ['a.txt', '.txt', 'x/.y/a.txt', 'd.txt/', 'line\nbreak.txt'], ['a.TXT', 'a.txt/b', 'atxt']],
    ['/*.txt', ['a.txt'], ['x/a.txt']],
    ['./a', ['a'], ['x/a']],
    ['a/*', ['a/b', 'a/.b', 'a/c/'], ['a/', 'a/b/c', 'x/a/b']],
    ['a/**', ['a/b', 'a/b/c', 'a/../b', 'a/./b', 'a//b'], ['a/', 'a', 'ab/c']],
    ['a/b', ['a/b'], ['a//b']],
    ['build/', ['build/', 'x/build/', 'x/build/y/z'], ['build', 'builds/a']],
    ['a/**/', ['a/b/', 'a/b/c'], ['a/b', 'a/']],
    ['{*.js,lib/*.ts}', ['x/a.js', 'lib/a.ts'], ['x/lib/a.ts']],
    ['{1..500}/[a-c]?', ['77/bx'], ['501/bx', '7/dx']],
    ['[[:digit:]]', ['1'], ['a']],
    ['[!a-c]', ['d'], ['b']],
    ['!(a|b).txt', ['c.txt'], ['a.txt']],
    ['#a\\[1\\]', ['#a[1]'], ['#a1']],
    ['!*.tmp', ['a'], ['x/a.tmp']],
    [
      ['*.js', '!*.min.js', 'keep.min.js'],
      ['a.js', 'keep.min.js'],
      ['a.min.js', 'a.ts'],
    ],
  ])('%j', (patterns, yes, no) => {
    expect(picked(glob(patterns), [...yes, ...no])).toEqual(yes);
  });

  it.each([
    ['2026/01/**', ['2026/01']],
    ['2026/{01,02}/*.log', ['2026/01', '2026/02']],
    ['a/b/c.txt', ['a/b']],
    ['a\\*/b*/c', ['a*']],
    [
      ['a/b/**', 'a/**', 'ab/**', '!*.tmp'],
      ['a', 'ab'],
    ],
    [['a/**', '*.txt'], undefined],
    ['*/a', undefined],
  ])('finds the roots of %j', (patterns, roots) => {
    expect(glob(patterns).roots).toEqual(roots);
  });

  it('prunes where nothing inside can match, and has no prune where anything can', () => {
    const directories = ['a/', 'a/x/', 'a/x/b/', 'a/x/c.txt/', 'b/'];
    expect(picked(glob('a/*/*.txt').prune, directories)).toEqual(['a/x/b/', 'a/x/c.txt/', 'b/']);
    expect(glob('*.txt').prune).toBeUndefined();
    expect(glob(['a/**', '**/b/*']).prune).toBeUndefined();
  });

  it('agrees with minimatch on generated patterns', () => {
    const segment = fc.constantFrom('a', 'b', '*', '**', '?', '.*', '{a,b}', '[ab]*', '*b', '+(a|b)', '{a,b/*}');
    const pattern = fc.array(segment, { minLength: 2, maxLength: 4 }).map((parts) => parts.join('/'));
    const path = fc.array(fc.constantFrom('a', 'b', 'ab', '.a', 'c'), { minLength: 1, maxLength: 5 });
    const agrees = fc.property(pattern, fc.array(path), (text, paths) => {
      const files = paths.map((parts) => parts.join('/'));
      expect(picked(glob(text), files)).toEqual(files.filter((file) => minimatch(file, text, { dot: true })));
    });
    fc.assert(agrees, { seed: 5, numRuns: 500 });
  });

  it.each([
    [''],
    ['!'],
    ['/'],
    ['a[b'],
    ['{a,b'],
    ['a\\'],
    ['[z-a]'],
    ['../a'],
    ['{a,b}'.repeat(20)],
    [[]],
    [[1]],
    [null],
  ])('refuses %j', (patterns) => {
    expect(() => glob(patterns)).toThrow(invalid);
  });
});

describe('basic', () => {
  const paths = ['data/', 'data/a.avro', 'data/perf/1/b.avro', 'database.avro', 'x/data/c.csv'];

  it.each([
    [{}, paths],
    [{ prefix: 'data/', suffix: '.avro' }, ['data/a.avro', 'data/perf/1/b.avro']],
    [{ prefix: '/datab' }, ['database.avro']],
    [{ filter: /AVRO$/gi, exclusion: 'perf/\\d+/' }, ['data/a.avro', 'database.avro']],
    [{ directory: true }, ['data/']],
    [{ directory: false }, paths.slice(1)],
  ])('%o', (options, expected) => {
    expect(picked(basic(options), paths)).toEqual(expected);
  });

  it('lists only what a prefix can reach', () => {
    const { roots, prune } = basic({ prefix: 'logs/2026-' });
    expect(roots).toEqual(['logs']);
    expect(picked(prune, ['logs/', 'logs/2026-01/', 'logs/2025/', 'log/'])).toEqual(['logs/2025/', 'log/']);
  });

  it.each([{ filter: '(' }, { sufix: '.a' }, { directory: 'yes' }])('refuses %j', (options) => {
    expect(() => basic(options)).toThrow(invalid);
  });
});

describe('sized', () => {
  it.each([
    [0, 0],
    ['500', 500],
    ['12B', 12],
    ['1k', 1024],
    ['10M', 10 * 2 ** 20],
    ['2 MB', 2e6],
    ['1.5GiB', 1.5 * 2 ** 30],
  ])('takes %j as %i bytes, bounds included', (bound, bytes) => {
    const matcher = sized({ min: bound, max: bound });
    expect([bytes - 1, bytes, bytes + 1].filter((size) => matcher(at('a', { size })))).toEqual([bytes]);
  });

  it('picks no directory, and no file of unknown size', () => {
    expect([at('d/', { size: 0 }), at('a')].filter(sized({ max: 10 }))).toEqual([]);
  });

  it.each([{ min: '' }, { min: '10X' }, { min: '-1' }, { max: -1 }, { max: NaN }, { min: '2M', max: '1M' }])(
    'refuses %o',
    (options) => {
      expect(() => sized(options)).toThrow(invalid);
    },
  );
});

describe('modified', () => {
  afterEach(() => vi.restoreAllMocks());

  it.each([
    ['2d', '2026-03-08T12:00Z'],
    ['2 days ago', '2026-03-08T12:00Z'],
    ['2 days ago in UTC', '2026-03-08T12:00Z'],
    ['1h30m', '2026-03-10T10:30Z'],
    ['1.5 Hours', '2026-03-10T10:30Z'],
    ['1M', '2026-02-08T12:00Z'],
    ['now', '2026-03-10T12:00Z'],
    ['2024-02-29', '2024-02-29T00:00Z'],
    ['2026-01-31 08:15', '2026-01-31T08:15Z'],
    ['2026-01-31T08:15:30.5+0200', '2026-01-31T06:15:30.500Z'],
    [new Date(0), '1970-01-01T00:00Z'],
  ])('splits time at %j', (bound, instant) => {
    vi.spyOn(Date, 'now').mockReturnValue(Date.parse('2026-03-10T12:00Z'));
    const [earlier, then] = [-1, 0].map((shift) => at('a', { modified: new Date(Date.parse(instant) + shift) }));
    expect([earlier, then].filter(modified({ before: bound }))).toEqual([earlier]);
    expect([earlier, then].filter(modified({ after: bound }))).toEqual([then]);
  });

  it('picks no directory, and nothing of unknown time', () => {
    expect([at('d/', { modified: new Date(0) }), at('a')].filter(modified({ before: '1d' }))).toEqual([]);
  });

  it.each([
    '',
    '2',
    '-2d',
    '2 dais',
    'soon',
    '1d2',
    '2026-02-30',
    '2026-13-01',
    '2026-01-01T25:00',
    '1/2/2026',
    5,
    new Date(NaN),
  ])('refuses %j', (before) => {
    expect(() => modified({ before })).toThrow(invalid);
  });

  it('refuses bounds that are the wrong way round', () => {
    expect(() => modified({ after: '1d', before: '2d' })).toThrow(invalid);
  });
});

describe('and, or, not', () => {
  it('combine matchers, plain functions and globs', () => {
    const matcher = and(or('*.js', '*.ts'), not('lib/'), ({ name }) => name.length < 5);
    expect(picked(matcher, ['a.js', 'x/b.ts', 'lib/c.js', 'long.js', 'a.md'])).toEqual(['a.js', 'x/b.ts']);
    expect([and()(at('a')), or()(at('a'))]).toEqual([true, false]);
  });

  it('keep what is known of directories', () => {
    expect(and('a/**', or('a/b/**', 'c/**'), '*.txt').roots).toEqual(['a/b']);
    expect(or('a/**', 'b/**').roots).toEqual(['a', 'b']);
    expect(and('a/**', 'b/**').roots).toEqual([]);
    expect(Object.keys(or('a/**', '*.txt'))).not.toContain('prune');
    expect(picked(not('**/cache/**').prune, ['a/', 'a/cache/'])).toEqual(['a/cache/']);
    expect(picked(not(not('a/**')).prune, ['a/', 'b/'])).toEqual(['b/']);
    expect(not(ignore('build')).prune).toBeUndefined();
    const rooted = Object.assign(() => true, { roots: ['b/c'] });
    expect(picked(or('a/**', rooted).prune, ['a/', 'b/', 'b/c/', 'b/d/'])).toEqual(['b/d/']);
  });

  it('never prune a match, or leave one outside the roots', () => {
    const names = ['a', 'b', 'ab'];
    const grow = (paths) => paths.flatMap((path) => names.map((name) => `${path}/${name}`));
    const paths = [...names, ...grow(names), ...grow(grow(names))].flatMap((path) => [path, `${path}/`]);
    const pattern = fc
      .tuple(
        fc.array(fc.constantFrom('a', 'b', 'a*', '*', '**'), { minLength: 1, maxLength: 3 }),
        fc.constantFrom('', '/'),
      )
      .map(([parts, end]) => parts.join('/') + end);
    const { matcher } = fc.letrec((tie) => ({
      matcher: fc.oneof(
        { maxDepth: 3 },
        pattern.map(glob),
        pattern.map(ignore),
        fc.constantFrom('a', 'a/', 'a/a', 'b/a/').map((prefix) => basic({ prefix })),
        fc.tuple(pattern, pattern, pattern).map(([a, b, c]) => glob([a, `!${b}`, c])),
        tie('matcher').map(not),
        fc.tuple(fc.constantFrom(and, or), tie('matcher'), tie('matcher')).map(([join, a, b]) => join(a, b)),
      ),
    }));
    const sound = fc.property(matcher, (match) =>
      picked(match, paths).every((path) => {
        const above = ancestors(path);
        const inRoot = match.roots?.some((root) => above.includes(`${root}/`)) ?? true;
        return inRoot && !above.some((directory) => match.prune?.(at(directory)));
      }),
    );
    fc.assert(sound, { seed: 6, numRuns: 1500 });
  });

  it('say so when given a promise', () => {
    expect(() => not(Promise.resolve(glob('a')))).toThrow(/await it first/);
  });
});
