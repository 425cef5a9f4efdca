import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { toArray } from '../../src/core/sequences.js';
import { hasServers, useRealStores } from '../transfer/servers.js';
import { dice, seeds } from '../transfer/world.js';

const lists = (fs) => fs.calls.filter(({ operation }) => operation === 'list').length;
const paths = async (objects) => (await toArray(await objects)).map(({ path }) => path);
const sorted = async (objects) => (await paths(objects)).sort();
const TREE = ['a.txt', '.b.txt', 'c.gz', 'd1/e.txt', 'd1/f/g.txt', 'd2/e.txt', 'x*y/z.txt'];

async function fill(fs, base, names) {
  const uploader = fs.uploader(base);
  for (const name of names) uploader.add(name, name.endsWith('/') ? undefined : 'x');
  await uploader.close();
}

/** Pages of every size must add up to the whole listing, though names sort otherwise as paths than as keys. */
async function checkPages(fs, base, seed, limits) {
  const { path, chance, pick } = dice(seed);
  await fill(fs, base, new Set(Array.from({ length: 14 }, () => path() + (chance(0.1) ? '/' : ''))));
  for (const recursive of [false, true]) {
    const options = { recursive, match: pick([undefined, undefined, ['a/**', 'a-b/**', '/a*'], ['!a.txt/']]) };
    const whole = await fs.list(base, options);
    for (const limit of limits) {
      for (let at = 0; at <= whole.length; at += limit) {
        expect(await fs.list(base, { ...options, limit, after: whole[at - 1] })).toEqual(whole.slice(at, at + limit));
      }
    }
    const after = path();
    expect(await fs.list(base, { ...options, after })).toEqual(whole.filter((object) => object.path > after));
    expect(await fs.list(base, { ...options, offset: 2, limit: 2 })).toEqual(whole.slice(2, 4));
  }
}

async function checkGlobs(fs, base) {
  await fill(fs, base, TREE);
  const found = (pattern) => sorted(fs.glob(base + pattern));
  expect(await found('*.txt')).toEqual(['.b.txt', 'a.txt']);
  expect(await found('d?/e.*')).toEqual(['d1/e.txt', 'd2/e.txt']);
  expect(await found('d1/**/*.txt')).toEqual(['e.txt', 'f/g.txt']);
  expect(await found('{a.txt,d1/f}')).toEqual(['a.txt', 'd1/f']);
  expect(await found('*/')).toEqual(['d1', 'd2', 'x*y']);
  expect(await found('c.gz*')).toEqual(['c.gz']);
  expect(await found('x\\*y/*')).toEqual(['x*y/z.txt']);
  expect(await found('d1/e.txt')).toEqual(['e.txt']);
  expect([await found('none'), await found('none/*'), await found('a.txt/*')]).toEqual([[], [], []]);
  const [object] = await toArray(fs.glob(`${base}d2/*`));
  expect(await fs.download(object, { encoding: 'utf8' })).toBe('x');
}

describe.each(['/d/', 's3://b/', 'gs://b/p/', 'az://box/', 'scp://h/d/', '/a.zip/zip://', '/a.tar/tar://localhost/'])(
  'in %s',
  (base) => {
    it('globs', () => checkGlobs(createFaker({ pageSize: 2 }), base));

    it('takes a list of patterns, and a page after a path', async () => {
      const fs = createFaker();
      await fill(fs, base, TREE);
      const options = { recursive: true, match: ['*.txt', '!d1/'] };
      expect(await paths(fs.list(base, options))).toEqual(['.b.txt', 'a.txt', 'd2/e.txt', 'x*y/z.txt']);
      expect(await paths(fs.list(base, { ...options, after: 'a.txt', limit: 1 }))).toEqual(['d2/e.txt']);
      expect((await fs.copy(base, 'mem://out/', { match: options.match })).files).toBe(4);
      await expect(fs.list(base, { match: [] })).rejects.toMatchObject({ option: 'match' });
      await expect(fs.list(`${base}none`, { limit: 1 })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    });
  },
);

it('pages a bucket as the whole listing would', async () => {
  for (const seed of seeds(25)) await checkPages(createFaker({ pageSize: 3 }), 's3://b/p/', seed, [1, 2, 5]);
});

it('reads only the stretch of a bucket that a page or a pattern needs', async () => {
  const fs = createFaker({ pageSize: 20 });
  await fill(
    fs,
    's3://b/',
    Array.from({ length: 400 }, (_, index) => `img-${1000 + index}.jpg`),
  );
  const cost = async (objects) => {
    fs.calls.length = 0;
    return [(await paths(objects())).length, lists(fs)];
  };
  // The second request looks for a directory `img`, which would come first.
  expect(await cost(() => fs.list('s3://b/', { limit: 5 }))).toEqual([5, 2]);
  expect(await cost(() => fs.list('s3://b/', { after: 'img-1200.jpg', limit: 5 }))).toEqual([5, 1]);
  expect(await cost(() => fs.list('s3://b/', { after: 'img-1200.jpg', limit: 5, recursive: true }))).toEqual([5, 1]);
  expect(await cost(() => fs.glob('s3://b/img-125*'))).toEqual([10, 1]);
  expect(await cost(() => fs.glob('s3://b/img-125*/**'))).toEqual([0, 1]);
});

it('refuses a pattern that cannot be listed', async () => {
  const fs = createFaker();
  const codeOf = (pattern) => toArray(fs.glob(pattern)).catch(({ code }) => code);
  expect(await Promise.all(['', '/d/[a', '/d/*/../x', 'https://h/*', '/none.zip/zip://*'].map(codeOf))).toEqual([
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
    'UNSUPPORTED',
    'NOT_FOUND',
  ]);
});

describe.skipIf(!hasServers())('on real servers', () => {
  const stores = useRealStores();
  it.each(['s3', 'gs'])('pages and globs %s', async (kind) => {
    await checkPages(stores.world.fs, stores.places[kind](), 3, [2]);
    await checkGlobs(stores.world.fs, stores.places[kind]());
  });
});
