import { readFileSync, statSync, utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noise } from '../support/files.js';
import { installed } from '../support/servers.js';
import { buildTar, tarEntry } from './builders.js';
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
  ])('keeps the holes of a sparse file from %s', async (tool) => {
    const { fs, at, sh, url } = workspace();
    sh(`mkdir src; cd src; for n in $(seq 30); do truncate -s +64K holes; echo $n >> holes; done
          truncate -s +64K holes; echo z | tee z large; truncate -s 20M large; ln large hard
          ${tool} -cf ../a.tar holes large hard z`);
    await fs.copy(url('a.tar'), at('out'));
    const blocks = (path) => statSync(at(path)).blocks;
    for (const name of ['holes', 'large', 'hard'])
      expect(blocks(`out/${name}`)).toBeLessThanOrEqual(2 * blocks(`src/${name}`));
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

const pax = (kind, key, value) => {
  const rest = ` ${key}=${value}\n`;
  return { name: 'pax', kind, data: `${rest.length + 2}${rest}` };
};
const file = { name: 'f', data: 'content' };
const unmarked = Buffer.concat([file, { name: 'link', kind: '2', link: 'f' }].map(tarEntry));

describe.skipIf(!hasTools)('an odd tar', () => {
  it.each(
    Object.entries({
      'no end marker': unmarked,
      'no end marker, in gzip': gzipSync(unmarked),
      'half an end marker': Buffer.concat([unmarked, Buffer.alloc(512)]),
      'empty segments': [{ name: 'd//f' }, { name: './/g' }, { name: 'd/.//h', kind: '1', link: 'd///f' }],
      'an old directory with a size': [{ name: 'one/', kind: '\0', size: 1, mode: 0o755 }, file],
      'a directory with a size': [{ name: 'one', kind: '5', size: 700, mode: 0o755 }, file],
      'a link with a size': [{ name: 'link', kind: '2', link: 'f', size: 1 }, file],
      'a hard link with a size': [file, { name: 'hard', kind: '1', link: 'f', size: 7 }, { name: 'z' }],
      'a contiguous file, and one of an unknown kind': [
        { ...file, kind: '7' },
        { name: 'z', kind: 'Z', data: 'z' },
      ],
      'a Solaris ACL': [{ name: 'f', kind: 'A', data: '1000003\0user::rw-,group::r--,other:r--\0' }, file],
      'a global header inside an entry': [pax('x', 'path', 'named'), pax('g', 'comment', 'hello'), file],
      'a long name and a pax time': [{ name: 'L', kind: 'L', data: 'long\0' }, pax('x', 'mtime', '1234.5'), file],
      'a time before 1970': [pax('x', 'mtime', '-1000'), file],
      'a blank size': [{ name: 'blank', size: Buffer.alloc(12) }, file],
      'a link in place of a file, and the reverse': [
        file,
        { name: 'l', kind: '2', link: 'f' },
        { name: 'l' },
        { name: 'f', kind: '2', link: 'l' },
      ],
      'a directory after its content': [{ name: 'd/f' }, { name: 'd/', kind: '5', mode: 0o700 }],
      'a file in place of an empty directory': [{ name: 'f/', kind: '5', mode: 0o755 }, file],
      'a directory in place of a file that has a hard link': [
        file,
        { name: 'h', kind: '1', link: 'f' },
        { name: 'f/', kind: '5', mode: 0o755 },
        { name: 'f/x' },
      ],
      'an empty directory in place of a file': [file, { name: 'f/', kind: '5', mode: 0o700 }],
      'nothing, in gzip': gzipSync(''),
      'a directory in place of a link': [
        { name: 'd', kind: '2', link: 'x' },
        { name: 'd/', kind: '5', mode: 0o755 },
        { name: 'd/f' },
      ],
      'a hard link to a link': [file, { name: 'l', kind: '2', link: 'f' }, { name: 'h', kind: '1', link: 'l' }],
      'a hard link to a file that is replaced': [file, { name: 'h', kind: '1', link: 'f' }, { name: 'f', data: 'new' }],
      'other data after its end': Buffer.concat([buildTar([file]), Buffer.alloc(9000, 'junk')]),
    }),
  )('unpacks as GNU tar and bsdtar have it: %s', async (_, content) => {
    const { fs, at, put, sh, url } = workspace();
    put('a.tar', Array.isArray(content) ? buildTar(content) : content);
    sh('mkdir gnu bsd; tar -xpf a.tar -C gnu; bsdtar -xpf a.tar -C bsd');
    expect(snapshot(at('bsd'))).toEqual(snapshot(at('gnu')));
    await fs.copy(url('a.tar'), at('out'));
    expect(snapshot(at('out'))).toEqual(snapshot(at('gnu')));
  });

  it.each([
    ['a.tar', 'cat plain > a.tar'],
    ['a.tar.Z', 'bsdtar --format raw -Z -cf a.tar.Z plain'],
  ])('costs nothing if %s may be cut', async (name, script) => {
    const { fs, at, put, sh, url } = workspace();
    put('plain', unmarked);
    sh(script);
    const before = readFileSync(at(name));
    expect(await fs.sync(url(name), at('out'), { delete: true })).toMatchObject({ files: 2 });
    put('synced/later', 'was in the part that is lost');
    await expect(fs.sync(url(name), at('synced'), { delete: true })).rejects.toMatchObject(
      failure('CORRUPT', 'end marker'),
    );
    expect(Object.keys(snapshot(at('synced')))).toEqual(['f', 'later', 'link']);
    await expect(fs.move(url(name), at('moved'))).rejects.toMatchObject({ name: 'StorageError' });
    await expect(fs.upload(url(name, 'new'), 'x')).rejects.toMatchObject({ name: 'StorageError' });
    expect(readFileSync(at(name))).toEqual(before);
  });

  it.for([
    ['a lone block of zeros', '(head -c 1024 whole; head -c 512 /dev/zero; tail -c +1025 whole)', ['f', 'g']],
    ['other data after bzip2', '(bzip2 < whole; echo other data)', ['f', 'g']],
    ['nothing in its gzip', 'gzip < /dev/null', []],
  ])('is read with %s, but is no ground to delete', async ([, script, names], { skip }) => {
    skip(!installed('bzip2'), 'bzip2 is not installed');
    const { fs, at, put, sh, url } = workspace();
    put('whole', buildTar([file, { name: 'g' }]));
    sh(`${script} > a.tar; tar -tf a.tar; bsdtar -tf a.tar`);
    const before = readFileSync(at('a.tar'));
    put('out/mine', '');
    await fs.copy(url('a.tar'), at('out'));
    await expect(fs.sync(url('a.tar'), at('out'), { delete: true })).rejects.toMatchObject(failure('CORRUPT'));
    expect(Object.keys(snapshot(at('out')))).toEqual([...names, 'mine']);
    await expect(fs.upload(url('a.tar', 'new'), 'x')).rejects.toMatchObject({ name: 'StorageError' });
    expect(readFileSync(at('a.tar'))).toEqual(before);
  });

  it('unpacks absolute names once rename has made them relative', async () => {
    const { fs, at, put, url, text } = workspace();
    put(
      'a.tar',
      buildTar([
        { name: '/etc/', kind: '5' },
        { name: '/etc/a', data: 'a' },
      ]),
    );
    await fs.copy(url('a.tar'), at('out'), { rename: (path) => path.replace(/^\/+/, '') });
    expect(await text(at('out/etc/a'))).toBe('a');
  });

  it.each([
    ['a Solaris ACL', [{ name: 'acl', kind: 'A', data: '1000003\0user::rw-,group::r--,other:r--\0' }]],
    ['a global header', [pax('x', 'comment', 'own'), pax('g', 'comment', 'for all')]],
  ])('keeps the name of a replaced entry, and %s before it', async (_, records) => {
    const { fs, at, put, url, lines, text } = workspace();
    put('a.tar', buildTar([...records, file]));
    await fs.upload(url('a.tar', 'f'), 'new');
    expect([lines('bsdtar -tf a.tar'), await text(url('a.tar', 'f'))]).toEqual([['f'], 'new']);
    for (const { data } of records) expect(readFileSync(at('a.tar'), 'latin1')).toContain(data);
  });

  it('is whole without an end marker if its compression says so', async () => {
    const { fs, at, put, url, lines } = workspace();
    put('a.tgz', gzipSync(unmarked));
    put('out/extra', '');
    expect(await fs.sync(url('a.tgz'), at('out'), { delete: true })).toMatchObject({ files: 2, deleted: 1 });
    await fs.move(url('a.tgz', 'f'), at('f'));
    expect(lines('tar -tzf a.tgz')).toEqual(['link']);
  });

  it('is told of when extract leaves it packed', async () => {
    const { fs, at, put, sh, url, text } = workspace();
    put('f', 'content');
    sh('mkdir tree; tar -cf tree/a.tar f; cp f tree; bsdtar --lzma -cf a.tar.lzma f');
    const told = [];
    const onObject = ({ reason, object }) => void (reason === 'unextracted' && told.push(object.name));
    for (const source of ['a.tar.lzma', 'tree', 'tree/a.tar'])
      await fs.copy(at(source), `${at('out')}/`, { extract: true, onObject });
    expect(told).toEqual(['a.tar.lzma', 'a.tar']);
    expect(await text(url('out/a.tar.lzma', 'f'))).toBe('content');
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
