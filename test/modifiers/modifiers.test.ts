import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { format, gzip, only, replace, template } from '../../src/modifiers/index.js';
import { noise } from '../support/files.js';
import { chunked, collect } from './support.js';

const object = { url: 'mem://host/a.txt', name: 'a.txt', path: 'a.txt', type: 'file' };
const apply = (modifier, content, sizes = [65_536]) => collect(modifier(chunked(content, sizes), object));
const withCode = (code) => expect.objectContaining({ code });
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

describe('replace', () => {
  it.each([
    ['takes the longest match', { a: '1', ab: '2', abc: '3' }, 'abcaba', '321'],
    ['takes the leftmost match first', { ab: '1', bcd: '2' }, 'abcd', '1cd'],
    ['does not look at its own output', { a: 'b', b: 'aa' }, 'ab', 'baa'],
    ['takes both sides literally', { '${a.*}': '$& $1', '\\': '/' }, '${a.*} ${ab} \\', '$& $1 ${ab} /'],
    ['works in UTF-8', { é: '日本', '😀': '' }, 'é😀è', '日本è'],
    ['leaves a match that the end cuts off', { abc: 'x' }, 'abcab', 'xab'],
  ])('%s', async (_, map, input, output) => {
    expect(String(await apply(replace(map), input))).toBe(output);
    expect(String(await apply(replace(map), input, [1]))).toBe(output);
  });

  it('agrees with a byte-by-byte search, wherever chunks are cut', async () => {
    const bytes = (minLength, maxLength) =>
      fc.array(fc.constantFrom(0, 10, 0x2e, 0xff), { minLength, maxLength, size: 'max' }).map(Buffer.from);
    const pairs = fc.uniqueArray(fc.tuple(bytes(1, 5), bytes(0, 3)), { selector: ([key]) => key.toString('hex') });
    const property = fc.asyncProperty(pairs, bytes(0, 150), cuts, async (entries, input, sizes) => {
      const longestFirst = entries.toSorted(([a], [b]) => b.length - a.length);
      const expected = [];
      for (let rest = input; rest.length > 0; ) {
        const same = rest.subarray(0, 1);
        const [from, to] = longestFirst.find(([key]) => key.equals(rest.subarray(0, key.length))) ?? [same, same];
        expected.push(to);
        rest = rest.subarray(from.length);
      }
      return Buffer.concat(expected).equals(await apply(replace(new Map(entries)), input, sizes));
    });
    await fc.assert(property, { seed: 8, numRuns: 500 });
  });

  it('leaves binary content alone, around keys of the greatest length', async () => {
    const key = noise(32_000, 2);
    const around = (middle) => Buffer.concat([noise(50_000), middle, noise(200_001), middle]);
    const output = await apply(replace(new Map([[key, 'x']])), around(key), [1_000_000]);
    expect(output.equals(around(Buffer.from('x')))).toBe(true);
  });

  it('gives a great expansion in pieces, to several streams at once', async () => {
    const modifier = replace({ a: 'x'.repeat(100_000) });
    const lengths = async (count) => {
      const seen = [];
      for await (const piece of modifier(chunked('a'.repeat(count), [1000]), object)) seen.push(piece.length);
      return seen;
    };
    expect(await Promise.all([lengths(50), lengths(70)])).toEqual([Array(50).fill(100_000), Array(70).fill(100_000)]);
  });

  it.each([{ '': 'x' }, { a: undefined }, { a: 1 }, { ['a'.repeat(32_001)]: '' }, 'a=b', null])(
    'refuses bad map %#',
    (map) => {
      expect(() => replace(map)).toThrow(withCode('INVALID_ARGUMENT'));
    },
  );
});

describe('format and template', () => {
  it.each([
    ['take every form', ':{a} %{a} ${a} :{a%} %{a%} ${a%}', { a: 'x' }, 'x x x x x x'],
    ['pad', '[:4{n}][:-4{n}][:04{n}][:-04{n}][:1{n}]', { n: 12 }, '[  12][12  ][0012][1200][12]'],
    ['pad by characters, after nesting', ':4{a}', { a: ':{b}é', b: 'ü' }, '  üé'],
    ['call functions', '$:{total}', { n: 3, price: 5, total: ({ n, price }) => `${n * price}/:{n}` }, '$15/3'],
    ['write values that are falsy', ':{a},:{b},:{c}', { a: 0, b: false, c: '' }, '0,false,'],
    [
      'leave unknown names',
      ':{x} :5{x} ${} :{a :{u} :{n}',
      { a: 1, u: undefined, n: null },
      ':{x} :5{x} ${} :{a :{u} :{n}',
    ],
    [
      'know no inherited name',
      ':{constructor}:{__proto__}:{toString}',
      { a: 1 },
      ':{constructor}:{__proto__}:{toString}',
    ],
    ['take any text as a name', ':{a.b:c (é)}', { 'a.b:c (é)': '$&' }, '$&'],
    ['stop at a name inside itself', ':{a} :{b} :{a}', { a: '(:{b})', b: '[:{a}]' }, '([:{a}]) [(:{b})] ([:{a}])'],
    ['stop on each branch by itself', ':{r}', { r: ':{a} :{b}', a: '(:{b})', b: '[:{a}]' }, '([:{a}]) [(:{b})]'],
    [
      'leave what a result spells for a later pass',
      '::{pad}{n} :{x:{y}}',
      { pad: 5, n: 1, y: 'z', xz: 2 },
      ':5{n} :{xz}',
    ],
  ])('%s', async (_, text, variables, output) => {
    expect(format(text, variables)).toBe(output);
    expect(String(await apply(template(variables), text, [1]))).toBe(output);
  });

  it('leave the names to ignore, at any depth', () => {
    expect(format(':{a} :{b}', { a: '<:{b}>', b: 1 }, ['b'])).toBe('<:{b}> :{b}');
  });

  it('agree wherever chunks are cut', async () => {
    const token = fc.constantFrom(
      ':',
      '%',
      '$',
      '{',
      '}',
      '%}',
      '-',
      '0',
      '3',
      'a',
      'é',
      ':{a}',
      '${long%}',
      '%-07{é}',
      ':{',
    );
    const text = fc.array(token, { maxLength: 60, size: 'max' }).map((tokens) => tokens.join(''));
    const short = fc.array(token, { maxLength: 4 }).map((tokens) => tokens.join(''));
    const property = fc.asyncProperty(
      text,
      fc.record({ a: short, é: short, long: short }),
      cuts,
      async (input, variables, sizes) => {
        expect(String(await apply(template(variables), input, sizes))).toBe(format(input, variables));
      },
    );
    await fc.assert(property, { seed: 9, numRuns: 500 });
  });

  it('leave other bytes as they are', async () => {
    const around = (middle) => Buffer.concat([noise(100_000), Buffer.from(middle), Buffer.from('3a7bff7d', 'hex')]);
    const output = await apply(template({ name: 'é', '\ufffd': 'no' }), around('${name}'), [777]);
    expect(output.equals(around('é'))).toBe(true);
  });

  const chain = (length, link, last) =>
    Object.fromEntries(Array.from({ length }, (_, i) => [`v${i}`, i + 1 < length ? link(`:{v${i + 1}}`, i) : last]));

  it.each([
    ['doubling', chain(60, (next) => next + next, 'ha')],
    ['doubling round a cycle', chain(60, (next) => next + next, ':{v0}')],
    ['deep nesting', chain(20_000, (next) => next, '')],
    ['padding', { v0: ':99999999999{a}', a: 1 }],
    ['wide characters', chain(26, (next) => next + next, '日')],
  ])('bound an expansion by %s', async (_, variables) => {
    expect(() => format(':{v0}', variables)).toThrow(withCode('LIMIT_EXCEEDED'));
  });

  it('finish at once when doubling comes to nothing, and hold the bound in a stream', async () => {
    expect(
      format(
        '<:{v0}>',
        chain(100, (next) => next + next, ''),
      ),
    ).toBe('<>');
    await expect(apply(template({ a: 1 }), ':67108865{a}')).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
  });

  it('refuse what has no text', () => {
    for (const variables of [{ a: {} }, { a: async () => 1 }, new Map(), null]) {
      expect(() => format(':{a}', variables)).toThrow(withCode('INVALID_ARGUMENT'));
    }
  });
});

describe('only', () => {
  it('returns the very body that it does not change', () => {
    const body = chunked('a', [1]);
    expect(only(() => false, gzip())(body, object)).toBe(body);
    expect(only(() => true, replace({}), template({}))(body, object)).toBe(body);
  });

  it('refuses what is not a function', () => {
    expect(() => only('*.txt', gzip())).toThrow(withCode('INVALID_ARGUMENT'));
    expect(() => only(() => true, [gzip()])).toThrow(withCode('INVALID_ARGUMENT'));
  });
});
