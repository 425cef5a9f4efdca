import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService, parseUrl } from '../../index.js';
import { toArray } from '../../src/core/sequences.js';
import { noise, tempDir } from '../support/files.js';
import { hasServers, useRealStores } from '../transfer/servers.js';
import { dice, seeds } from '../transfer/world.js';

const BASE = 'b4se %41';
const OUTSIDE = ['secret', 'hidden/secret', `${BASE}2/secret`];
const LINKS = { up: '..', out: '../secret', 'd/far': '../../hidden', loop: 'loop', ghost: '../new', 'd/in': '../f' };
const NAMES = ['d', 'd', 'f', 'new', 'secret', 'hidden', 'up', 'out', 'far', 'ghost', 'in', 'abs', 'via', 'loop'];
const TRICKS = [
  '..',
  '..',
  '.',
  '',
  '.. ',
  '..;',
  '%2e%2e',
  '..%2f',
  '..\\',
  'C:',
  '~',
  'a.zip/zip:/',
  'tar:',
  'file:/',
  '?',
  '#',
  '\0',
  '\t..',
];
const UTF8 = { encoding: 'utf8' };
const codeOf = async (work) =>
  (async () => work())().then(
    () => 'none',
    ({ code }) => code,
  );

/** Every way to use one or two paths. Each gives all that its caller gets to see. */
const USES = {
  list: (fs, a) => fs.list(a, { recursive: true }),
  walk: async (fs, a) =>
    Promise.all(
      (await toArray(fs.walk(a))).map((entry) =>
        entry
          .open()
          .then(text)
          .catch(String)
          .then((data) => [entry, data]),
      ),
    ),
  glob: (fs, a) => toArray(fs.glob(`${a}/**`)),
  stat: (fs, a) => fs.stat(a, { followSymlinks: true }),
  open: (fs, a) => fs.open({ url: a, type: 'file' }).then(text),
  download: (fs, a) => fs.download(a, UTF8),
  file: async (fs, a) => (await fs.file(a)).text(),
  upload: (fs, a, _, heard) => fs.upload(a, 'x', { onProgress: heard.onProgress }),
  update: (fs, a) => fs.update(a, (content) => `${content}x`),
  writer: (fs, a) => pipeline(['x'], fs.writer(a)),
  async uploader(fs, a, b) {
    const uploader = fs.uploader(a);
    uploader.add(b, 'x');
    await uploader.close();
  },
  create: (fs, a) => fs.create(a, { directory: true }),
  setAttributes: (fs, a) => fs.setAttributes(a, { modified: new Date(5e11) }),
  delete: (fs, a) => fs.delete(a, { recursive: true }),
  prune: (fs, a) => fs.delete(`${a}/`, { recursive: true, match: 'secret' }),
  clean: (fs, a) => fs.clean(a, { olderThan: 0 }),
  copy: (fs, a, b, heard) => fs.copy(a, b, heard),
  move: (fs, a, b, heard) => fs.move(a, b, heard),
  sync: (fs, a, b, heard) => fs.sync(a, b, { ...heard, delete: true, compare: 'content' }),
  rename: (fs, a, b, heard) => fs.copy('f', `${a}/`, { ...heard, rename: () => b }),
  backup: (fs, a, b, heard) => fs.copy('f', a, { ...heard, backup: b }),
  diff: (fs, a, b) => toArray(fs.diff(a, b, { compare: 'content' })),
  scope: (fs, a, b) => fs.scope(a).download(b, UTF8),
};

async function plant(fs, root) {
  const at = (path) => parseUrl(root).child(path).href;
  const { symlinks } = await fs.capabilities(root);
  const uploader = fs.uploader(root);
  for (const path of OUTSIDE) uploader.add(path, 'CONFIDENTIAL');
  for (const path of ['f', 'd/f']) uploader.add(`${BASE}/${path}`, 'ours');
  await uploader.close();
  const links = { ...LINKS, abs: `/${parseUrl(root).prefix}hidden`, via: 'up/hidden' };
  for (const [path, linkTarget] of symlinks ? Object.entries(links) : [])
    await fs.create(at(`${BASE}/${path}`), { linkTarget });
  return at;
}

/** Whatever is done in a scope, nothing outside is read, changed or named. */
async function checkConfined(fs, root, seed, rounds) {
  const at = await plant(fs, root);
  const canList = (await fs.capabilities(root)).directories !== 'none';
  const outside = async () =>
    (canList ? await fs.list(root, { recursive: true }) : await Promise.all(OUTSIDE.map((path) => fs.stat(at(path)))))
      .filter(({ path }) => !`${path}/`.startsWith(`${BASE}/`))
      .map(({ path, type, size, modified }) => [path, size, type === 'file' && modified]);
  const before = await outside();
  const scope = fs.scope(at(BASE));
  const { pick, below, chance } = dice(seed);
  const path = () =>
    Array.from({ length: 1 + below(chance(0.5) ? 1 : 3) }, () => pick(chance(0.2) ? TRICKS : NAMES)).join('/');
  const seen = [await scope.download('f', UTF8)];
  const heard = { onObject: (event) => seen.push(event), onProgress: (event) => seen.push(event) };
  const uses = Object.entries(USES);
  for (let round = 0; round < rounds; round++) {
    const [[name, use], a, b] = [uses[round % uses.length], path(), path()];
    const failed = (error) => (error.name === 'StorageError' ? [{ ...error }, error.message] : Promise.reject(error));
    seen.push(await (async () => use(scope, a, b, heard))().catch(failed));
    const shown = JSON.stringify(seen.splice(0), (key, value) => (key === 'linkTarget' ? undefined : value));
    expect(shown, JSON.stringify([name, a, b])).not.toMatch(/CONFIDENTIAL|b4se|"size":12\b/);
  }
  expect(await outside()).toEqual(before);
  for (const object of canList ? await fs.list(at(BASE), { recursive: true }) : []) {
    if (object.type === 'file') expect(await fs.download(object, UTF8)).not.toContain('CONFIDENTIAL');
  }
}

/** A tree whose names are those of the links that it lands on. */
async function checkLandingOnLinks(fs, root) {
  const at = await plant(fs, root);
  const scope = fs.scope(at(BASE));
  for (const path of ['new/out', 'new/ghost', 'new/up/secret', 'new/d/far/secret']) await scope.upload(path, 'x');
  const options = { continueOnError: true, mode: 0o600 };
  await codeOf(() => scope.copy('new/out', '', options));
  for (const path of ['up/secret', 'up/added', 'abs/secret', 'd/far/added', 'ghost/added']) {
    for (const kind of ['copy', 'sync', 'move']) {
      await expect(scope[kind]('new/out', '', { rename: () => path })).rejects.toThrow(/link/);
    }
  }
  for (const kind of ['copy', 'sync', 'move']) await codeOf(() => scope[kind]('new', '', options));
  expect((await fs.list(root)).map(({ path }) => path)).toEqual([BASE, `${BASE}2`, 'hidden', 'secret']);
  for (const path of OUTSIDE) expect(await fs.download(at(path), UTF8)).toBe('CONFIDENTIAL');
}

describe('with generated names', () => {
  const places = [
    '/r/',
    'mem://h/r/',
    's3://b/r/',
    'gs://b/',
    'az://box/r/',
    'scp://u:pw@h/r/',
    'https://h/r/?key=b4se',
    '/a.tar/tar://r/',
    's3://b/a.zip/zip://',
  ];
  it.each(places)('stays inside in the faker, at %s', async (root) => {
    for (const seed of seeds(2)) await checkConfined(createFaker(), root, seed, 92);
  });

  it('stays inside on a disk', async () => {
    for (const seed of seeds(3)) await checkConfined(createService(), `${tempDir()}/`, seed + 100, 92);
  });

  it('writes no tree through the links on a disk', () => checkLandingOnLinks(createService(), `${tempDir()}/`));

  describe.skipIf(!hasServers())('on real servers', () => {
    const stores = useRealStores();
    it.each([true, false])('writes no tree through the links over SSH, with staging: %s', async (staging) => {
      const root = stores.places.scp();
      stores.world.fs.init(root, { ssh: { staging } });
      await checkLandingOnLinks(stores.world.fs, root);
    });

    it.each(['s3', 'gs', 'scp', 'shell'])('stays inside over %s', async (kind) => {
      for (const seed of seeds(1))
        await checkConfined(stores.world.fs, stores.places[kind](), seed, kind === 'shell' ? 23 : 46);
    });
  });
});

describe.each(['/r/', 'scp://h/r/', '/a.tar/tar://r/'])('links in %s', (root) => {
  it('are followed only while they stay inside', async () => {
    const fs = createFaker();
    const scope = fs.scope((await plant(fs, root))(BASE));
    for (const path of ['out', 'up/secret', 'd/far/secret', 'abs/secret', 'via/secret', 'ghost']) {
      for (const name of ['download', 'stat', 'list', 'upload', 'writer', 'create', 'copy', 'scope']) {
        expect([path, name, await codeOf(() => USES[name](scope, path, 'secret', {}))]).toEqual([
          path,
          name,
          'PERMISSION_DENIED',
        ]);
      }
    }
    expect(await scope.download('d/in', UTF8)).toBe('ours');
    expect(await codeOf(() => scope.scope('d').download('in'))).toBe('PERMISSION_DENIED');
    expect(await codeOf(() => scope.download('loop'))).toBe('INVALID_ARGUMENT');
    expect((await scope.stat('out')).type).toBe('symlink');
    await scope.delete('out');
    expect(await scope.exists('out')).toBe(false);
  });

  it('are never put in a new place', async () => {
    const fs = createFaker();
    const scope = fs.scope((await plant(fs, root))(BASE));
    const transfers = [
      () => scope.move('d', 'e'),
      () => scope.copy('d/in', 'e'),
      () => scope.sync('d', 'e'),
      () => scope.copy('f', 'd/in', { backup: 'e' }),
    ];
    for (const transfer of transfers) expect(await codeOf(transfer)).toBe('PERMISSION_DENIED');
    expect(await scope.exists('e')).toBe(false);
    expect((await scope.move('d', 'e', { match: ({ type }) => type !== 'symlink' })).files).toBe(1);
  });

  it('are not followed by a default of the service', async () => {
    const fs = createFaker({ followSymlinks: true });
    const scope = fs.scope((await plant(fs, root))(BASE));
    expect((await scope.list('d', { recursive: true })).map(({ type }) => type)).toEqual([
      'file',
      'symlink',
      'symlink',
    ]);
    expect((await scope.stat('out')).type).toBe('symlink');
  });
});

it.each(['/r', 's3://b/r', 'https://h/r?key=1', '/a.zip/zip://r'])('takes names literally in %s', async (base) => {
  const fs = createFaker();
  const scope = fs.scope(base);
  for (const name of ['%2e%2e/a', 'C:/b', 'c?#*é', '~/d', 'x.zip/zip:/e']) {
    const object = await scope.upload(name, name);
    expect([object.url, await scope.download(object, UTF8)]).toEqual([name, name]);
    expect(await fs.download(parseUrl(base).child(name).href, UTF8)).toBe(name);
  }
  for (const path of ['../a', '/a', 'a/../b', 's3://b/a', 'a.zip/zip://b', 'a\\b', new URL('file:///r/a'), 1]) {
    expect([await codeOf(() => scope.exists(path)), scope.supports(path)]).toEqual(['INVALID_ARGUMENT', false]);
  }
  expect(await codeOf(async () => scope.download(await fs.upload('/secret', 'x')))).toBe('INVALID_ARGUMENT');
});

it('refuses the options and methods that could reach further', async () => {
  const scope = createFaker().scope('s3://b/r');
  await scope.upload('d/f', 'x');
  const s3 = { endpoint: 'http://127.0.0.1:1' };
  const refused = [
    { s3 },
    { source: { s3 } },
    { dest: { http: {} } },
    { followSymlinks: true },
    { objects: [{ path: '../x', type: 'file' }] },
    { delegate: { add() {}, drain() {} } },
    { unsafeLinks: 'keep' },
    { backup: '../old' },
    { rename: () => '../x' },
    { match: Object.assign(() => true, { roots: ['..'] }) },
  ];
  for (const options of refused) expect(await codeOf(() => scope.copy('d', 'e', options))).toBe('INVALID_ARGUMENT');
  for (const work of [
    () => scope.create('l', { linkTarget: 'd' }),
    () => scope.delete('', { recursive: true }),
    () => scope.move('.', 'e'),
  ]) {
    expect(await codeOf(work)).toBe('INVALID_ARGUMENT');
  }
  for (const name of ['init', 'register', 'optionsAt', 'listBuckets', 'createBucket', 'deleteBucket']) {
    expect(await codeOf(() => scope[name]('d', {}))).toBe('PERMISSION_DENIED');
  }
  expect((await scope.list('', { recursive: true })).map(({ url }) => url)).toEqual(['d/', 'd/f']);
});

it('changes nothing if it is read-only, nor do the scopes in it', async () => {
  const fs = createFaker();
  await fs.upload('s3://b/r/d/f', 'x');
  const scope = fs.scope('s3://b/r', { readOnly: true }).scope('d', { readOnly: false });
  const reads = ['list', 'walk', 'glob', 'stat', 'open', 'download', 'file', 'diff', 'scope'];
  const uses = { ...USES, put: () => scope.sign('f', { method: 'PUT' }), form: () => scope.signForm('f') };
  for (const [name, use] of Object.entries(uses).filter(([name]) => !reads.includes(name))) {
    expect([name, await codeOf(() => use(scope, 'f', 'g', {}))]).toEqual([name, 'PERMISSION_DENIED']);
  }
  expect(await fs.download(await scope.sign('f'), UTF8)).toBe('x');
  expect(await scope.capabilities('')).toMatchObject({ write: false, delete: false });
});

it('unpacks files, but no link and no name that climbs', async () => {
  const fs = createFaker();
  const scope = fs.scope('/r');
  await fs.upload('/r/a.tar/tar://d/f', 'x');
  expect((await scope.copy('a.tar', 'out', { extract: true })).files).toBe(1);
  await fs.create('/r/a.tar/tar://d/l', { linkTarget: '..' });
  expect(await codeOf(() => scope.copy('a.tar', 'out', { extract: true }))).toBe('PERMISSION_DENIED');
  expect((await scope.copy('a.tar', 'out', { extract: true, match: 'f' })).files).toBe(1);
  await fs.upload('/r/b.tar/tar://..\\x', 'x');
  expect(await codeOf(() => scope.copy('b.tar', 'out', { extract: true }))).toBe('INVALID_ARGUMENT');
  expect((await scope.list('out', { recursive: true })).map(({ path }) => path)).toEqual(['d', 'd/f']);
});

it('shows relative paths to callbacks, and in the errors of streams', async () => {
  const fs = createFaker({ retries: 1 });
  const [scope, urls] = [fs.scope('s3://b/r'), []];
  const note = ({ url }) => urls.push(url) > 0;
  await scope.upload('d/f', noise(100));
  await scope.list('d', { match: note });
  await scope.download('d/f', {
    start: (object) => Number(note(object)),
    modify: (body, object) => note(object) && body,
  });
  fs.fail({ operation: 'read', error: 'UNAVAILABLE', afterBytes: 1 });
  const stream = await scope.openURL('d/f', { retries: 0 });
  note(stream.object);
  await text(stream).catch(note);
  fs.fail({ operation: 'write', error: 'UNAVAILABLE' });
  await pipeline(['x'], scope.writer('d/f', { onRetry: (event) => note(event) && note(event.error) })).catch(note);
  expect(urls).toEqual(Array(8).fill('d/f'));
});

it('keeps the promises of streams and uploaders while it checks their paths', async () => {
  const fs = createFaker();
  const scope = fs.scope('/r');
  const [broken, refused] = [new Readable({ read() {} }), new Readable({ read() {} })];
  const failure = codeOf(() => scope.upload('a', broken));
  broken.destroy(new Error('early'));
  expect([await failure, await codeOf(() => scope.upload('..', refused))]).toEqual(['UNKNOWN', 'INVALID_ARGUMENT']);
  await expect.poll(() => refused.destroyed).toBe(true);

  const writer = scope.writer('aborted');
  await new Promise((resolve) => writer.write('x', resolve));
  await new Promise((resolve) => writer.destroy().once('close', resolve));
  await pipeline(['a', 'b'], scope.writer('whole'));

  const uploader = scope.uploader('d');
  for (const content of '123') uploader.add('f', content);
  await uploader.close();
  expect(await codeOf(() => uploader.add('late', 'x'))).toBe('INVALID_ARGUMENT');
  const failing = scope.uploader('d');
  for (const path of ['../x', 'after']) failing.add(path, 'x');
  expect(await codeOf(() => failing.close())).toBe('INVALID_ARGUMENT');

  expect((await scope.list('', { recursive: true })).map(({ url }) => url)).toEqual(['d/', 'd/f', 'whole']);
  expect([await scope.download('d/f', UTF8), await scope.download('whole', UTF8)]).toEqual(['3', 'ab']);
});
