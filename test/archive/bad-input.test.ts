import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { StorageError } from '../../index.js';
import { noise } from '../support/files.js';
import { buildTar, buildZip, flipped } from './builders.js';
import { failure, inside, MIB, snapshot, workspace } from './support.js';

const asZip = (entries) =>
  buildZip(entries.map(({ name, link, data }) => (link ? { name, data: link, mode: 0o120777 } : { name, data })));
const asTar = (entries) => buildTar(entries.map((entry) => (entry.link ? { ...entry, kind: '2' } : entry)));

describe('a damaged archive', () => {
  it.each([
    ['a small stored entry', 1000, 0],
    ['a small deflated entry', 1000, 8],
    ['a large stored entry', 3 * MIB, 0],
    ['a large deflated entry', 3 * MIB, 8],
  ])('never commits %s with a flipped bit or a wrong size', async (_, size, method) => {
    const { fs, at, put, url } = workspace();
    const entry = { name: 'a', data: noise(size), method };
    for (const zip of [
      flipped(buildZip([entry]), 500),
      buildZip([{ ...entry, size: size - 1 }]),
      buildZip([{ ...entry, size: size + 1 }]),
    ]) {
      put('a.zip', zip);
      await expect(fs.download(url('a.zip', 'a'))).rejects.toMatchObject(failure('CORRUPT'));
      await expect(fs.copy(url('a.zip'), at('out'))).rejects.toMatchObject(failure('CORRUPT'));
      expect(snapshot(at('out'))).toEqual({});
    }
  });

  it.each([
    ['has lost an entry', buildZip([{ name: 'a' }, { name: 'b' }], { count: 1 })],
    ['claims an entry more', buildZip([{ name: 'a'.repeat(60) }], { count: 2 })],
    [
      'has entries that share data',
      buildZip([
        { name: 'a', data: 'x' },
        { name: 'b', data: 'x', offset: 0 },
      ]),
    ],
    ['is cut', buildZip([{ name: 'a', data: noise(1000) }]).subarray(0, -10)],
    [
      'is cut just after a zip that it holds',
      buildZip([{ name: 'in.zip', data: buildZip([{ name: 'a' }]) }]).subarray(0, -74),
    ],
    ['is empty', ''],
    ['is a web page', '<html>Not found</html>'],
  ])('is CORRUPT if a zip %s', async (_, zip) => {
    const { fs, put, url } = workspace();
    put('a.zip', zip);
    await expect(fs.list(url('a.zip'))).rejects.toMatchObject(failure('CORRUPT'));
  });

  const tar = buildTar([
    { name: 'a', data: noise(1000) },
    { name: 'b', data: noise(1000) },
  ]);
  it.each([
    ['is cut in a header', tar.subarray(0, 1600)],
    ['is cut in a body', tar.subarray(0, 2500)],
    ['is cut after a long name', buildTar([{ name: 'a' }, { name: 'L', kind: 'L', data: 'b' }]).subarray(0, 1536)],
    ['has a flipped bit in a header', flipped(tar, 1540)],
    ['has a header wiped', Buffer.from(tar).fill(0, 1536, 2048)],
    ['is a web page', '<html>Not found</html>'],
  ])('is CORRUPT if a tar %s, and is not written over', async (_, data) => {
    const { fs, at, put, url } = workspace();
    for (const content of [Buffer.from(data), gzipSync(data)]) {
      put('a.tar', content);
      await expect(fs.list(url('a.tar'))).rejects.toMatchObject(failure('CORRUPT'));
      await expect(fs.copy(url('a.tar'), at('out'))).rejects.toMatchObject(failure('CORRUPT'));
      await expect(fs.upload(url('a.tar', 'c'), 'x')).rejects.toMatchObject(failure('CORRUPT'));
      expect(existsSync(at('out/b'))).toBe(false);
      expect(readFileSync(at('a.tar')).equals(content)).toBe(true);
    }
  });

  it('gives no entry of a tar.gz whose checksum is wrong', async () => {
    const { fs, put, url } = workspace();
    put('a.tgz', flipped(gzipSync(tar, { level: 0 }), 700));
    await expect(fs.download(url('a.tgz', 'a'))).rejects.toMatchObject(failure('CORRUPT'));
  });
});

describe.each([
  ['a.zip', asZip],
  ['a.tar', asTar],
])('a hostile %s', (name, build) => {
  it.each([
    ['a name with ..', () => [{ name: '../outside/evil' }]],
    ['a name with .. further in', () => [{ name: 'a/../../outside/evil' }]],
    ['an absolute name', (outside) => [{ name: `${outside}/evil` }]],
    ['a link that leads up', () => [{ name: 'link', link: '../outside' }, { name: 'link/evil' }]],
    ['an absolute link', (outside) => [{ name: 'link', link: outside }, { name: 'link/evil' }]],
    [
      'a chain of links',
      () => [{ name: 'a/up', link: '..' }, { name: 'a/up/out', link: '../outside' }, { name: 'out/evil' }],
    ],
  ])('is refused for %s, and can still be listed', async (_, entries) => {
    const { fs, at, put, url, paths } = workspace();
    put('outside/mine', 'mine');
    const hostile = entries(at('outside'));
    put(name, build(hostile));
    await expect(fs.copy(url(name), at('out'))).rejects.toBeInstanceOf(StorageError);
    expect(readdirSync(at('outside'))).toEqual(['mine']);
    expect(await paths(url(name))).toContain(hostile[0].name);
    expect(await fs.list(url(name))).not.toEqual([]);
  });

  const venv = [
    { name: 'bin/python', link: '/usr/bin/python3' },
    { name: 'up', link: '../x' },
    { name: 'lib64', link: 'lib' },
    { name: 'lib/a' },
  ];
  it('has its unsafe links kept or skipped when asked', async () => {
    const { fs, at, put, url } = workspace();
    put(name, build(venv));
    await expect(fs.copy(url(name), at('failed'))).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'unsafeLinks'));
    for (const _ of ['new', 'again']) await fs.copy(url(name), at('kept'), { unsafeLinks: 'keep' });
    expect(snapshot(at('kept'))).toMatchObject({ 'bin/python': '-> /usr/bin/python3', up: '-> ../x', lib64: '-> lib' });

    const skipped = [];
    const onObject = ({ reason, object }) => void (reason === 'unsafe' && skipped.push(object.path));
    put('skipped/up', 'mine');
    const result = await fs.sync(url(name), at('skipped'), { unsafeLinks: 'skip', delete: true, onObject });
    expect([result, skipped]).toMatchObject([{ files: 2, skipped: 2, deleted: 0 }, ['bin/python', 'up']]);
    expect(Object.keys(snapshot(at('skipped')))).toEqual(['bin', 'lib', 'lib/a', 'lib64', 'up']);

    await fs.move(url(name), at('moved'), { unsafeLinks: 'skip' });
    expect(await fs.stat(url(name, 'bin/python'))).toMatchObject({ type: 'symlink' });
  });

  it.each([
    ['a file', (link) => [[{ name: 'a', link }, { name: 'a/evil' }]]],
    [
      'a link',
      (link) => [
        [
          { name: 'a', link },
          { name: 'a/evil', link: 'x' },
        ],
      ],
    ],
    ['a directory', (link) => [[{ name: 'a', link }, { name: 'a/evil/' }]]],
    ["a directory's mode", (link) => [[{ name: 'a/' }, { name: 'a', link }]]],
    ['a later file', (link) => [[{ name: 'a', link }], [{ name: 'a/evil' }]]],
    [
      'a directory under a second name',
      (link) => [[{ name: 'x', link: '.' }], [{ name: 'x/a', link }, { name: 'a/evil/' }, { name: 'a/b', link: 'x' }]],
    ],
  ])('never writes %s through a link that it keeps', async (_, archives) => {
    const { fs, at, put, url } = workspace();
    put('outer/outside/mine', 'mine');
    const before = snapshot(at('outer'));
    for (const entries of archives(at('outer/outside'))) {
      put(name, build(entries));
      await fs
        .copy(url(name), at('out'), { unsafeLinks: 'keep', continueOnError: true })
        .catch((error) => expect(error.code).toBe('INCOMPLETE'));
    }
    expect(snapshot(at('outer'))).toEqual(before);
  });

  it('reads nothing through a link that leaves it or loops', async () => {
    const { fs, put, url } = workspace();
    const secret = put('secret', 'secret');
    put(
      name,
      build([
        { name: 'up', link: '../secret' },
        { name: 'absolute', link: secret },
        { name: 'loop', link: 'loop' },
      ]),
    );
    for (const path of ['up', 'absolute'])
      await expect(fs.download(url(name, path))).rejects.toMatchObject(failure('NOT_FOUND'));
    await expect(fs.download(url(name, 'loop'))).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'loop'));
  });

  it('is refused for too many entries', async () => {
    const { fs, at, put, url } = workspace({ limits: { archiveEntries: 3 } });
    put(name, build([...'abcd'].map((each) => ({ name: each }))));
    await expect(fs.list(url(name))).rejects.toMatchObject(failure('LIMIT_EXCEEDED', 'archiveEntries'));
    await expect(fs.copy(url(name), at('out'))).rejects.toMatchObject(failure('LIMIT_EXCEEDED'));
    expect(await fs.list(url(name), { limits: { archiveEntries: 4 } })).toHaveLength(4);
  });

  it('is refused for a path of thousands of directories', async () => {
    const { fs, put, url, paths } = workspace();
    const path = `${'a/'.repeat(20_000)}a`;
    put(
      name,
      name === 'a.zip' ? buildZip([{ name: path }]) : buildTar([{ name: 'L', kind: 'L', data: path }, { name: 'a' }]),
    );
    await expect(fs.list(url(name))).rejects.toMatchObject(failure('LIMIT_EXCEEDED', 'deep'));
    await expect(paths(url(name))).rejects.toMatchObject(failure('LIMIT_EXCEEDED', 'deep'));
  });

  it('is refused when nested too deep', async () => {
    const { fs, put, text } = workspace();
    let data = Buffer.from('core');
    for (let depth = 0; depth < 9; depth++) data = build([{ name, data }]);
    let url = put(name, data);
    for (let depth = 0; depth < 9; depth++) url = inside(url, name);
    await expect(fs.download(url)).rejects.toMatchObject(failure('LIMIT_EXCEEDED', 'archiveNesting'));
    expect(await text(url, { limits: { archiveNesting: 9 } })).toBe('core');
  });
});

describe('the limit on expansion', () => {
  const limits = { archiveExpansionFrom: MIB, archiveExpansion: 100 };
  const zeros = Buffer.alloc(4 * MIB);
  const pieces = (count, entry) => Array.from({ length: count }, (_, index) => ({ name: `f${index}`, ...entry }));
  it.each([
    ['a.zip', () => buildZip([{ name: 'a', data: zeros, method: 8 }])],
    ['many.zip', () => buildZip(pieces(8, { data: zeros.subarray(0, MIB / 2), method: 8 }))],
    ['a.tgz', () => gzipSync(buildTar([{ name: 'a', data: zeros }]))],
    ['a.gz', () => gzipSync(zeros)],
  ])('refuses %s before it writes anything', async (name, build) => {
    const { fs, at, put } = workspace();
    const extract = (how) => fs.copy(put(name, build()), `${at('out')}/`, { extract: true, ...how });
    await expect(extract({ limits })).rejects.toMatchObject(failure('LIMIT_EXCEEDED', 'archiveExpansion'));
    expect(snapshot(at('out'))).toEqual({});
    expect(await extract({})).toMatchObject({ bytes: zeros.length });
  });

  it('counts hard links', async () => {
    const { fs, at, put, url } = workspace({ limits });
    put('a.tar', buildTar([{ name: 'a', data: noise(200_000) }, ...pieces(300, { kind: '1', link: 'a' })]));
    await expect(fs.copy(url('a.tar'), at('out'))).rejects.toMatchObject(failure('LIMIT_EXCEEDED'));
  });

  it('measures a nested archive against the outermost file', async () => {
    const { fs, put, url } = workspace({ limits });
    const inner = buildZip([
      { name: 'pad', data: zeros.subarray(0, 100_000) },
      { name: 'a', data: zeros, method: 8 },
    ]);
    put('inner.zip', inner);
    put('outer.zip', buildZip([{ name: 'inner.zip', data: inner, method: 8 }]));
    expect(await fs.download(url('inner.zip', 'a'))).toHaveLength(zeros.length);
    await expect(fs.download(inside(url('outer.zip', 'inner.zip'), 'a'))).rejects.toMatchObject(
      failure('LIMIT_EXCEEDED'),
    );
  });

  it('does not let set-id bits out', async () => {
    const { fs, at, put, url } = workspace();
    put('a.tar', buildTar([{ name: 'a', mode: 0o6755 }]));
    await fs.copy(url('a.tar'), at('out'));
    expect(statSync(at('out/a')).mode & 0o7777).toBe(0o755);
  });
});

describe('a mutated archive', () => {
  const files = {
    'a.txt': Buffer.alloc(900, 'text '),
    'dir/b.bin': noise(300),
    'dir/large': Buffer.alloc(300_000, 'large'),
  };
  const entries = Object.entries(files).map(([name, data]) => ({ name, data }));
  const zipped = entries.map((entry, index) => ({ ...entry, method: index === 1 ? 0 : 8 }));
  const mutations = fc.array(
    fc.record({
      kind: fc.constantFrom('set', 'set', 'set', 'ones', 'cut', 'drop', 'insert'),
      at: fc.nat(),
      byte: fc.nat(255),
    }),
    { minLength: 1, maxLength: 3 },
  );
  function mutate(data, { kind, at, byte }) {
    const position = at % (data.length || 1);
    const [before, after] = [data.subarray(0, position), data.subarray(position)];
    if (kind === 'cut') return before;
    if (kind === 'drop') return Buffer.concat([before, after.subarray(byte)]);
    const patch = kind === 'ones' ? Buffer.alloc(4, 0xff) : Buffer.of(byte);
    return Buffer.concat([before, patch, kind === 'insert' ? after : after.subarray(patch.length)]);
  }
  const refused = (error) => {
    expect(error).toBeInstanceOf(StorageError);
    expect(error.code, error.stack).not.toBe('UNKNOWN');
  };

  it.each([
    ['a.zip', buildZip(zipped), true],
    [
      '64.zip',
      buildZip(
        zipped.map((entry) => ({ ...entry, wide: ['size', 'packed', 'offset'] })),
        { zip64: true },
      ),
      true,
    ],
    ['a.tgz', gzipSync(buildTar(entries)), true],
    // A plain tar has no checksums of content, so only its structure can be judged.
    ['a.tar', buildTar([{ name: 'x', kind: 'x', data: '14 path=a.txt\n' }, ...entries.slice(0, 2)]), false],
  ])('%s gives the right bytes or a StorageError', async (name, original, checksummed) => {
    const { fs } = workspace();
    let run = 0;
    const property = fc.asyncProperty(mutations, async (steps) => {
      const base = `mem://mutants/${run++}`;
      const url = inside(`${base}/${name}`);
      await fs.upload(`${base}/${name}`, steps.reduce(mutate, original));
      const copied = await fs.copy(url, `${base}/out`).catch(refused);
      for (const [path, data] of checksummed ? Object.entries(files) : []) {
        if (copied) expect((await fs.download(`${base}/out/${path}`)).equals(data)).toBe(true);
        const read = await fs.download(url + path).catch(refused);
        if (read) expect(read.equals(data)).toBe(true);
      }
      await fs.list(url).catch(refused);
      const added = await fs.upload(`${url}new`, 'new').catch(refused);
      if (added) expect((await fs.download(`${url}new`)).toString()).toBe('new');
      await fs.delete(base, { recursive: true });
    });
    await fc.assert(property, { seed: 1, numRuns: Number(process.env.AFS_TEST_RUNS ?? 150) });
  });
});
