import { readFileSync, utimesSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { noise } from '../support/files.js';
import { installed } from '../support/servers.js';
import { buildTar } from './builders.js';
import { failure, hasTools, MIB, sampleTree, snapshot, TIME, workspace } from './support.js';

const COMPRESSORS = {
  gzip: ['gz', 'tgz'],
  bzip2: ['bz2', 'tbz2'],
  xz: ['xz', 'txz'],
  zstd: ['zst', 'tzst'],
  lz4: ['lz4'],
};

describe.skipIf(!hasTools)('reading a tar', () => {
  it.each([
    'tar --format=gnu',
    'tar --format=pax',
    'tar --format=ustar',
    'tar --format=v7',
    'tar -g ../state',
    'tar -V label',
    'bsdtar',
    'bsdtar --format=pax',
  ])('keeps content, modes, times and links from %s', async (tool) => {
    const space = workspace();
    const expected = sampleTree(space);
    space.sh(`cd src; ${tool} -cf ../a.tar .`);
    await space.fs.copy(space.at('a.tar'), space.at('out'), { extract: true });
    expect(snapshot(space.at('out'))).toEqual(expected);
    expect(await space.paths(space.url('a.tar'))).toEqual(Object.keys(expected).sort());
    expect(await space.text(space.url('a.tar', 'bin/link'))).toBe('hello\n'.repeat(100));
  });

  it.each(['tar --format=gnu', 'tar --format=pax', 'bsdtar'])(
    'reads long multibyte names and targets from %s',
    async (tool) => {
      const { fs, at, put, sh, url } = workspace();
      for (let bytes = 85; bytes <= 260; bytes++) {
        utimesSync(put(`src/${'d'.repeat(bytes - 81)}/${'é'.repeat(40)}`, `${bytes}`), TIME, TIME);
      }
      sh(`cd src; ln -s ${'d'.repeat(150)}/${'é'.repeat(40)} link; ${tool} -cf ../a.tar *`);
      await fs.copy(url('a.tar'), at('out'));
      expect(snapshot(at('out'))).toEqual(snapshot(at('src')));
    },
  );

  it.skipIf(!installed('git'))('hides the header of git archive, and keeps it in an edit', async () => {
    const { fs, put, sh, url, paths } = workspace();
    put('repo/a.txt', 'a');
    sh(
      'cd repo; git init -q; git add .; git -c user.name=t -c user.email=t@example.com commit -qm a; git archive HEAD > ../a.tar',
    );
    expect(await paths(url('a.tar'))).toEqual(['a.txt']);
    await fs.upload(url('a.tar', 'big'), noise(9 * MIB));
    expect(sh('git get-tar-commit-id < a.tar')).toBe(sh('git -C repo rev-parse HEAD'));
  });

  it('reads sizes in base-256 and from pax', async () => {
    const { put, sh, url, text } = workspace();
    const binary = Buffer.from('800000000000000000000005', 'hex');
    put(
      'a.tar',
      buildTar([
        { name: 'a', data: 'first', size: binary },
        { name: 'x', kind: 'x', data: '9 size=6\n' },
        { name: 'b', data: 'second', size: 0 },
      ]),
    );
    expect(sh('tar xOf a.tar')).toBe('firstsecond');
    expect([await text(url('a.tar', 'a')), await text(url('a.tar', 'b'))]).toEqual(['first', 'second']);
  });

  it('seeks past an entry of more than 8 GiB', async () => {
    const { fs, put, sh, url, text } = workspace();
    const size = 9 * 1024 * MIB;
    put('a.tar', buildTar([{ name: 'huge', size: Buffer.from(`80${size.toString(16).padStart(22, '0')}`, 'hex') }]));
    put('rest', buildTar([{ name: 'after', data: 'found' }]));
    sh(`truncate -s ${512 + size} a.tar; cat rest >> a.tar`);
    expect(await fs.stat(url('a.tar', 'huge'))).toMatchObject({ size });
    expect(await text(url('a.tar', 'after'))).toBe('found');
  });

  it.each([
    'tar -S --format=gnu',
    ...['0.0', '0.1', '1.0'].map((form) => `tar --format=pax --sparse-version=${form}`),
    'bsdtar',
  ])('fills in the holes of a sparse file from %s', async (tool) => {
    const { fs, at, sh, url } = workspace();
    sh(`mkdir src; cd src; for n in $(seq 30); do truncate -s +64K holes; echo $n >> holes; done
          truncate -s +64K holes; echo z > z; ${tool} -cf ../a.tar holes z`);
    await fs.copy(url('a.tar'), at('out'));
    expect(snapshot(at('out'))).toEqual(snapshot(at('src')));
  });

  it.each(['a.tar', 'a.tgz'])('gives a hard link in %s the content of its target, copied or not', async (name) => {
    const { fs, at, put, sh, url, text } = workspace();
    put('one/file', 'shared');
    sh(`mkdir two; ln one/file two/hard; ln one/file two/harder; tar caf ${name} one two`);
    await fs.copy(url(name), at('all'));
    await fs.copy(url(name, 'two'), at('part'));
    await fs.copy(url(name), at('matched'), { match: '**/hard' });
    for (const copy of [
      url(name, 'two/hard'),
      ...['all/two/hard', 'part/harder', 'matched/two/hard'].map((path) => at(path)),
    ]) {
      expect(await text(copy)).toBe('shared');
    }
  });

  it('never turns a pipe or a hard link without a target into an empty file', async () => {
    const { fs, at, put, url } = workspace();
    put('a.tar', buildTar([{ name: 'pipe', kind: '6' }, { name: 'hard', kind: '1', link: 'gone' }, { name: 'a' }]));
    await expect(fs.download(url('a.tar', 'hard'))).rejects.toMatchObject(failure('UNSUPPORTED', 'hard link'));
    expect(await fs.copy(url('a.tar'), at('out'))).toMatchObject({ files: 1, skipped: 2 });
    expect(Object.keys(snapshot(at('out')))).toEqual(['a']);
  });

  it('takes the later of two entries with one name, also from a tar that is joined on', async () => {
    const { fs, at, put, url, text } = workspace();
    put('a.tar', Buffer.concat([buildTar([{ name: 'a', data: noise(MIB) }]), buildTar([{ name: 'a', data: 'new' }])]));
    await fs.copy(url('a.tar'), at('out'));
    expect([await text(url('a.tar', 'a')), await text(at('out/a'))]).toEqual(['new', 'new']);
    expect(await fs.list(url('a.tar'), { recursive: true })).toMatchObject([{ path: 'a', size: 3 }]);
  });

  it('goes past entries that are left unread or half read', async () => {
    const { fs, put, sh, url } = workspace();
    put(
      'a.tar',
      buildTar([
        { name: 'skipped', data: noise(MIB) },
        { name: 'dropped', data: noise(5 * MIB) },
        { name: 'last', data: 'end' },
      ]),
    );
    sh('gzip -1 a.tar');
    let last = '';
    for await (const entry of fs.walk(url('a.tar.gz'))) {
      if (entry.path === 'dropped') for await (const _ of await entry.open()) break;
      if (entry.path === 'last') last = Buffer.concat(await (await entry.open()).toArray()).toString();
    }
    expect(last).toBe('end');
  });

  it('tells compression by content, and is not fooled by a name that looks like a signature', async () => {
    const { put, sh, url, text } = workspace();
    put('plain.tgz', buildTar([{ name: 'BZh91AY&SY', data: 'plain' }]));
    sh('gzip < plain.tgz > packed.tar');
    for (const name of ['plain.tgz', 'packed.tar']) expect(await text(url(name, 'BZh91AY&SY'))).toBe('plain');
  });

  it('follows links inside the archive when told to, but for those that dangle or loop', async () => {
    const { fs, at, put, url, text } = workspace();
    const links = { 'app/current': '../v1', 'v1/up': '..', 'v1/gone': 'nothing', 'v1/alias': 'a' };
    put(
      'a.tar',
      buildTar([
        ...Object.entries(links).map(([name, link]) => ({ name, link, kind: '2' })),
        { name: 'v1/a', data: 'a' },
      ]),
    );
    const listed = await fs.list(url('a.tar', 'app'), { recursive: true, followSymlinks: true });
    expect(listed.map(({ path, type }) => `${path} ${type}`)).toEqual([
      'current directory',
      'current/a file',
      'current/alias file',
      'current/gone symlink',
      'current/up symlink',
    ]);
    await fs.copy(url('a.tar', 'app/current/a'), at('through'));
    await fs.copy(url('a.tar', 'v1/alias'), at('followed'), { followSymlinks: true });
    expect([await text(at('through')), await text(at('followed'))]).toEqual(['a', 'a']);
  });

  it('reads a name that is not UTF-8 as Latin-1', async () => {
    const { put, url, paths } = workspace();
    put('a.tar', buildTar([{ name: Buffer.from('café', 'latin1') }, { name: Buffer.from('cafè', 'latin1') }]));
    expect(await paths(url('a.tar'))).toEqual(['cafè', 'café']);
  });
});

for (const [tool, [extension, short = `tar.${extension}`]] of Object.entries(COMPRESSORS)) {
  describe.skipIf(!installed(tool))(`extract, with ${tool}`, () => {
    const data = Buffer.concat([noise(50_000), Buffer.alloc(300_000, 'text')]);

    it('unpacks tars and single files of several members, all at once', async () => {
      const { fs, at, put, sh } = workspace();
      put('data', data);
      put('whole', buildTar([{ name: 'data', data }]));
      sh(`halves() { head -c 30000 $1 | ${tool}; tail -c +30001 $1 | ${tool}; }
          halves whole > a.tar.${extension}; halves whole > B.${short.toUpperCase()}; halves data > data.${extension}`);
      const names = [`a.tar.${extension}`, `B.${short.toUpperCase()}`, `data.${extension}`];
      await Promise.all(names.map((name, index) => fs.copy(at(name), `${at(`out${index}`)}/`, { extract: true })));
      for (const index of names.keys()) expect(readFileSync(at(`out${index}/data`)).equals(data)).toBe(true);
    });

    it('reports a cut in the last bytes', async () => {
      const { fs, at, put, sh } = workspace();
      put('whole', buildTar([{ name: 'data', data }]));
      sh(`${tool} < whole | head -c -2 | tee a.${short} > single.${extension}`);
      await expect(fs.copy(at(`a.${short}`), at('out'), { extract: true })).rejects.toMatchObject(failure('CORRUPT'));
      await expect(fs.copy(at(`single.${extension}`), `${at('one')}/`, { extract: true })).rejects.toMatchObject(
        failure('CORRUPT'),
      );
      expect(snapshot(at('one'))).toEqual({});
    });
  });
}
