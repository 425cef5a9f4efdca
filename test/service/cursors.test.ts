import { hash } from 'node:crypto';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compareKeys } from '../../src/core/order.js';
import { Cursors } from '../../src/service/list/cursors.js';
import { fail, testBucket } from '../support/bucket.js';

const padded = (number, width) => String(number).padStart(width, '0');
const day = (number) => new Date(number * 86_400_000).toISOString().slice(0, 10);
const word = (number) => hash('md5', String(number), 'base64').replace(/[^a-z]/g, '');
const LAYOUTS = {
  hashes: (index) => hash('md5', String(index)),
  numbers: (index) => `image-${padded(index, 8)}.jpg`,
  'small directories': (index) => `d${Math.floor(index / 20)}/f${index}.dat`,
  'large directories': (index) => `logs/${day(Math.floor(index / 700))}/part-${padded(index % 700, 5)}`,
  'directories named by chance': (index) => `users/${word(Math.floor(Math.sqrt(5 * index)))}/photo${index}.jpg`,
  'a deep tree of words': (index) =>
    `${[index ** 0.25, index / 140, index / 5].map((each) => word(Math.floor(each))).join('/')}/${index}.js`,
  'years, months and days': (index) => `${day(Math.floor(index / 29)).replaceAll('-', '/')}/${word(index)}${index}`,
  words: (index) => word(index) + index,
};
const keysOf = (layout, count) => Array.from({ length: count }, (_, index) => layout(index)).sort(compareKeys);

/** Lists `keys` from a store that answers, in each round, all the requests that wait. `startOf` places `after`. */
async function list(keys, { pageSize = 200, startOf = honour, eager = false, stopAt = Infinity } = {}) {
  const seen = { keys: [], requests: 0, rounds: 0, mostAhead: 0 };
  let round: Promise<void> | undefined;
  const request = async () => {
    seen.requests++;
    round ??= turn().then(() => {
      seen.rounds++;
      round = undefined;
    });
    await round;
  };
  const listLevel = async (prefix, { after = '' }) => {
    await request();
    const inside = keys.slice(startOf(keys, prefix + after)).filter((key) => key.startsWith(prefix));
    const names = new Set(inside.flatMap((key) => /^[^/]*\//.exec(key.slice(prefix.length)) ?? []));
    return { entries: [...names].map((path) => ({ path, type: 'directory' })) };
  };
  const fetch = async ({ after, cursor }) => {
    await request();
    const start = after === undefined ? Number(cursor ?? 0) : startOf(keys, after);
    const end = start + (typeof pageSize === 'number' ? pageSize : pageSize());
    const entries = keys.slice(start, end).map((path) => ({ path, type: 'file' }));
    return { entries, cursor: end < keys.length ? String(end) : undefined };
  };
  for await (const page of new Cursors(fetch, eager, listLevel).pages()) {
    seen.keys.push(...page.map(({ path }) => path));
    if (seen.keys.length < stopAt) continue;
    const before = seen.requests;
    for (let count = 0; count < 100; count++) await turn();
    seen.mostAhead = seen.requests - before;
    break;
  }
  return seen;
}

function honour(keys, after) {
  const index = keys.findIndex((key) => compareKeys(key, after) > 0);
  return index < 0 ? keys.length : index;
}

describe('a listing by several cursors', () => {
  it.each(Object.entries(LAYOUTS))('needs a quarter of the round trips for %s', async (_name, layout) => {
    const keys = keysOf(layout, 40_000);
    const seen = await list(keys);
    expect(seen.keys.join()).toBe(keys.join());
    expect(seen.rounds).toBeLessThanOrEqual(200 / 4);
    expect(seen.requests).toBeLessThanOrEqual(2 * 200);
  });

  it.each([false, true])('costs a small listing one request a page, with eager: %s', async (eager) => {
    for (const pages of [1, 2, 8])
      expect((await list(keysOf(LAYOUTS.hashes, pages * 200), { eager })).requests).toBe(pages);
  });

  it('fetches only so much ahead of a reader that waits', async () => {
    const keys = keysOf(LAYOUTS.numbers, 10_000);
    expect((await list(keys, { pageSize: 20, stopAt: 60 })).requests).toBe(3);
    expect((await list(keys, { pageSize: 20, stopAt: 4000 })).mostAhead).toBeLessThanOrEqual(32);
  });

  const STORES = {
    honours: honour,
    'includes the key itself': (keys, after) => honour(keys, after) - Number(keys.includes(after)),
    ignores: () => 0,
    refuses: () => fail('UNSUPPORTED'),
    'finds nothing': (keys) => keys.length,
    'starts too late': (keys, after) => honour(keys, after) + 3,
  };

  it('gives each key once and in order, whatever the store makes of a start', async () => {
    const key = fc.string({ unit: fc.constantFrom(...'01a/ é\uffff😀'), maxLength: 6 });
    const scenario = fc.record({
      keys: fc.uniqueArray(key, { minLength: 100, maxLength: 400 }),
      store: fc.constantFrom(...Object.keys(STORES)),
      order: fc.constantFrom('bytes', 'bytes', 'UTF-16', 'none at the end'),
      sizes: fc.array(fc.nat(8), { maxLength: 4 }),
      eager: fc.boolean(),
    });
    const property = fc.asyncProperty(scenario, async ({ keys: given, store, order, sizes, eager }) => {
      const keys = order === 'UTF-16' ? given.toSorted() : given.toSorted(compareKeys);
      if (order === 'none at the end') keys.push(...keys.splice(70, 20).reverse());
      let pages = 0;
      const pageSize = () => sizes[pages++ % (sizes.length + 1)] ?? 6;
      expect((await list(keys, { pageSize, startOf: STORES[store], eager })).keys).toEqual(keys);
    });
    await fc.assert(property, { seed: 16, numRuns: 300 });
  });

  it.each(['ignores', 'refuses'])('stops guessing at a store that %s a start', async (store) => {
    const seen = await list(keysOf(LAYOUTS.numbers, 2000), { pageSize: 20, startOf: STORES[store] });
    expect(seen.requests).toBeLessThanOrEqual(100 + 8);
  });

  it('serves a walk, which fails if a page that it needs cannot be had', async () => {
    const { fs, put, calls, hooks } = testBucket({ pageSize: 20, options: { retries: 0 } });
    const keys = keysOf(LAYOUTS.numbers, 800);
    for (const key of keys) put(key, '');
    expect((await fs.list('test://b/', { recursive: true })).map(({ path }) => path)).toEqual(keys);
    expect(calls('list').filter(([, call]) => call.after).length).toBeGreaterThan(10);
    hooks.list = async (next) => {
      const page = await next();
      return page.entries.some(({ path }) => path === keys[600]) ? fail('PERMISSION_DENIED') : page;
    };
    await expect(fs.list('test://b/', { recursive: true })).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  });
});
