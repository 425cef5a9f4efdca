import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { replace } from '../../src/modifiers/index.js';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { buildTar, buildZip } from './builders.js';
import { failure, hasTools, inside, MIB, sampleTree, snapshot, TIME, workspace } from './support.js';

const PACKERS = [
  ['a.zip', 'zip -qry ../a.zip .'],
  ['a.tar', 'tar cf ../a.tar .'],
  ['a.tgz', 'bsdtar -czf ../a.tgz --format=pax .'],
];

describe.skipIf(!hasTools).each(PACKERS)('editing %s', (name, script) => {
  function packed() {
    const space = workspace();
    const before = sampleTree(space);
    space.sh(`cd src; ${script}`);
    const unpacked = () => {
      space.sh(`mkdir out; cd out; ${name === 'a.zip' ? 'unzip -q' : 'tar xpf'} ../${name}`);
      return snapshot(space.at('out'));
    };
    return { ...space, before, unpacked, digest: () => sha256(readFileSync(space.at(name))) };
  }

  it('replaces an entry in its place, and keeps all else', async () => {
    const { fs, url, lines, before, unpacked } = packed();
    const order = lines(`bsdtar -tf ${name}`);
    await fs.upload(url(name, 'bin/run.sh'), 'new');
    expect(lines(`bsdtar -tf ${name}`)).toEqual(order);
    expect(unpacked()).toEqual({ ...before, 'bin/run.sh': expect.stringContaining(`${sha256('new')} 755`) });
  });

  it('refuses to put an entry in the place of its own archive', async () => {
    const { fs, at, url, digest } = packed();
    const before = digest();
    for (const method of ['move', 'copy']) {
      await expect(fs[method](url(name, 'readme.txt'), at(name))).rejects.toMatchObject(
        failure('INVALID_ARGUMENT', 'the archive that holds'),
      );
    }
    expect(digest()).toBe(before);
  });

  it('refuses to delete or move an entry by way of a link', async () => {
    const { fs, at, sh, put, url } = workspace();
    put('src/real/file', 'content');
    sh(`cd src; ln -s real link; ${script}`);
    const before = readFileSync(at(name));
    const refusal = failure('UNSUPPORTED', 'the link "link"');
    await expect(fs.delete(url(name, 'link/file'))).rejects.toMatchObject(refusal);
    await expect(fs.move(url(name, 'link/file'), url(name, 'moved'))).rejects.toMatchObject(refusal);
    await expect(fs.move(url(name, 'link/file'), at('moved'))).rejects.toMatchObject(refusal);
    expect(readFileSync(at(name))).toEqual(before);
  });

  it('replaces an entry by one too large to hold', async () => {
    const { fs, url, lines, before, unpacked } = packed();
    const data = Buffer.alloc(9 * MIB, 'large');
    const order = lines(`bsdtar -tf ${name}`);
    await fs.upload(url(name, 'readme.txt'), data);
    expect(lines(`bsdtar -tf ${name}`)).toEqual(order);
    expect(unpacked()).toEqual({ ...before, 'readme.txt': expect.stringContaining(sha256(data)) });
  });

  it('keeps the order when several entries are too large to hold', async () => {
    const { fs, url, lines, before, unpacked } = packed();
    const data = Buffer.alloc(5 * MIB, 'large');
    const order = lines(`bsdtar -tf ${name}`);
    const uploader = fs.uploader(url(name));
    const files = { added: data, empty: 'first', 'readme.txt': data, small: 'small', 'bin/run.sh': 'run' };
    for (const [path, content] of Object.entries(files)) await uploader.add(path, Readable.from([content]));
    await uploader.add('empty', 'second');
    await uploader.close();
    expect(lines(`bsdtar -tf ${name}`)).toEqual([...order, 'added', 'small']);
    const changed = Object.entries({ ...files, empty: 'second' }).map(([path, content]) => [
      path,
      expect.stringContaining(sha256(content)),
    ]);
    expect(unpacked()).toEqual({ ...before, ...Object.fromEntries(changed) });
  });

  it('keeps set-id bits through an edit and a move, but not a copy or a new mode', async () => {
    const { fs, put, sh, url } = workspace();
    put('src/d/a', 'old');
    sh(`cd src; chmod 4755 d/a; chmod 2750 d; ${script}`);
    const modeOf = async (path) => (await fs.stat(url(name, path))).mode;
    await fs.copy(url(name, 'd/a'), url(name, 'd/a'), { modify: replace({ old: 'new' }) });
    await fs.move(url(name, 'd'), url(name, 'e'));
    await fs.copy(url(name, 'e/a'), url(name, 'copy'));
    expect([await modeOf('e'), await modeOf('e/a'), await modeOf('copy')]).toEqual([0o2750, 0o4755, 0o755]);
    await fs.copy(url(name, 'e/a'), url(name, 'e/a'), { modify: replace({ new: 'newer' }), mode: 0o755 });
    expect(await modeOf('e/a')).toBe(0o755);
  });

  it('keeps the time of a directory that is moved', async () => {
    const { fs, put, sh, url } = workspace();
    put('src/d/a', 'a');
    sh(`cd src; touch -d @1600000000 d; ${script}`);
    await fs.move(url(name, 'd'), url(name, 'e'));
    expect(await fs.stat(url(name, 'e'))).toMatchObject({ modified: new Date(1_600_000_000_000) });
  });

  it('puts a link in the place of a file, and the other way round', async () => {
    const { fs, at, url, before, unpacked } = packed();
    const linkTarget = `é${'/far'.repeat(40)}`;
    await fs.create(at('link'), { linkTarget });
    await fs.copy(at('link'), url(name, 'empty'));
    await fs.upload(url(name, 'bin/link'), 'file');
    const file = expect.stringContaining(`${sha256('file')} 644`);
    expect(unpacked()).toEqual({ ...before, empty: `-> ${linkTarget}`, 'bin/link': file });
  });

  it('deletes, copies and moves inside it', async () => {
    const { fs, url, before, unpacked } = packed();
    await fs.delete(url(name, 'bin'), { recursive: true });
    await fs.copy(url(name, 'readme.txt'), url(name, 'hollow/'));
    await fs.move(url(name, 'data'), url(name, 'moved'));
    const kept = Object.entries(before).filter(([path]) => !path.startsWith('bin'));
    const moved = Object.fromEntries(kept.map(([path, value]) => [path.replace(/^data/, 'moved'), value]));
    expect(unpacked()).toEqual({ ...moved, 'hollow/readme.txt': before['readme.txt'] });
  });

  it('moves entries out of it', async () => {
    const { fs, at, url, before, unpacked } = packed();
    await fs.move(url(name, 'data'), at('taken/data'), { match: '*.log' });
    const { 'data/text.log': taken, ...left } = before;
    expect(snapshot(at('taken'))['data/text.log']).toBe(taken);
    expect(unpacked()).toEqual(left);
  });

  it('leaves the file alone when nothing changes, or the edit fails', async () => {
    const { fs, at, url } = packed();
    const { ino, mtimeMs } = statSync(at(name));
    await fs.delete(url(name, 'missing'));
    await fs.sync(at('src/data/deep'), url(name, 'data/deep'));
    await expect(fs.upload(url(name, 'data'), 'x', { ifAbsent: true })).rejects.toMatchObject(
      failure('ALREADY_EXISTS'),
    );
    await expect(fs.upload(url(name, 'readme.txt/a'), 'x')).rejects.toMatchObject(failure('ALREADY_EXISTS'));
    const uploader = fs.uploader(url(name));
    await uploader.add('large', Buffer.alloc(9 * MIB));
    await uploader.abort();
    expect(statSync(at(name))).toMatchObject({ ino, mtimeMs });
  });

  it('does not overwrite an edit that was committed meanwhile', async () => {
    const { fs, url, digest } = packed();
    const slow = fs.uploader(url(name));
    await slow.add('slow', 'x');
    await fs.upload(url(name, 'quick'), 'x');
    const committed = digest();
    await expect(slow.close()).rejects.toMatchObject({
      code: expect.stringMatching(/PRECONDITION_FAILED|SOURCE_CHANGED/),
    });
    expect(digest()).toBe(committed);
  });
});

describe.skipIf(!hasTools)('editing a zip', () => {
  it('changes a file inside a war with a modifier', async () => {
    const { fs, put, sh, url } = workspace();
    put('WEB-INF/classes/config.properties', 'host=$changeMe\n');
    put('index.html', 'index');
    sh('zip -qr app.war WEB-INF index.html');
    const config = url('app.war', 'WEB-INF/classes/config.properties');
    await fs.copy(config, config, { modify: replace({ $changeMe: 'db.example.com' }) });
    expect(sh('unzip -p app.war')).toBe('host=db.example.com\nindex');
  });

  it.each(['', 'zip -qA a.jar'])('keeps a launcher, the comment and the mode of the file (%s)', async (adjust) => {
    const { fs, at, put, sh, url, text } = workspace();
    put('a', 'a');
    put('b', 'b');
    sh(
      `zip -q b.zip a b; echo remark | zip -qz b.zip; (printf '#!/bin/sh\\necho launched; exit\\n'; cat b.zip) > a.jar; chmod 755 a.jar; ${adjust}`,
    );
    await fs.delete(url('a.jar', 'a'));
    await fs.upload(url('a.jar', 'c'), 'c');
    expect(sh('./a.jar')).toBe('launched\n');
    expect(sh('bsdtar -xOf a.jar')).toBe('bc');
    expect(await text(url('a.jar', 'b'))).toBe('b');
    expect(readFileSync(at('a.jar'), 'latin1')).toMatch(/remark$/);
  });

  it('carries over entries that it cannot read', async () => {
    const { fs, put, sh, url } = workspace();
    for (const name of ['aes', 'wide', 'old']) put(name, name.repeat(100));
    sh(
      'zip -q a.zip wide; 7zz a -mem=AES256 -psecret a.zip aes; zip -q -P secret a.zip old; cp wide w64; 7zz a -mm=Deflate64 a.zip w64',
    );
    await fs.delete(url('a.zip', 'wide'));
    expect(sh('7zz x -so -psecret a.zip aes old w64')).toBe(
      ['aes', 'old', 'wide'].map((name) => name.repeat(100)).join(''),
    );
  });

  it('keeps the manifest first when it is replaced after much else', async () => {
    const { fs, put, sh, url, lines } = workspace();
    put('META-INF/MANIFEST.MF', 'old');
    put('A.class', 'a');
    sh('zip -qr a.jar META-INF A.class');
    const uploader = fs.uploader(url('a.jar'));
    await uploader.add('large', Buffer.alloc(9 * MIB, 'l'));
    await uploader.add('META-INF/MANIFEST.MF', 'new');
    await uploader.close();
    expect(lines('cat a.jar | bsdtar -tf -')).toEqual(['META-INF/', 'META-INF/MANIFEST.MF', 'A.class', 'large']);
    expect(sh('unzip -p a.jar')).toBe(`newa${'l'.repeat(9 * MIB)}`);
  });

  it('keeps a large jar in a jar stored, with its size in the header', async () => {
    const { fs, at, put, sh, url } = workspace();
    put('pad', noise(5 * MIB));
    sh('zip -q0 lib.jar pad; zip -q0 app.jar lib.jar');
    await fs.upload(inside(url('app.jar', 'lib.jar'), 'added'), 'added');
    expect(sh('unzip -qo app.jar; unzip -p lib.jar added')).toBe('added');
    const header = readFileSync(at('app.jar'));
    expect([header.readUInt16LE(6) & 8, header.readUInt16LE(8), header.readUInt32LE(22)]).toEqual([
      0,
      0,
      statSync(at('lib.jar')).size,
    ]);
  });

  it('keeps a directory that only a deleted file implied', async () => {
    const { fs, url, paths } = workspace();
    await fs.upload(url('a.zip', 'a/b/c'), 'x');
    await fs.delete(url('a.zip', 'a/b/c'));
    expect(await paths(url('a.zip'))).toEqual(['a', 'a/b']);
  });
});

describe.skipIf(!hasTools)('editing a tar', () => {
  it.each(['replaced', 'deleted'])('keeps the content of hard links whose target is %s', async (change) => {
    const { fs, at, put, sh, url } = workspace();
    put('a', 'old');
    sh('ln a b; ln a c; tar czf a.tgz a b c');
    await (change === 'replaced' ? fs.upload(url('a.tgz', 'a'), 'new') : fs.delete(url('a.tgz', 'a')));
    expect(sh('mkdir out; tar xf a.tgz -C out; cat out/*')).toBe(change === 'replaced' ? 'newoldold' : 'oldold');
    expect(statSync(at('out/b')).nlink).toBe(2);
  });

  it.each(['gnu', 'posix'])(
    'gives a hard link its sparse target as that was stored, in the %s format',
    async (format) => {
      const { fs, at, sh, url } = workspace();
      sh(`for n in 1 2 3 4 5 6; do truncate -s \${n}M a; echo $n >> a; done; ln a b; tar -cSf a.tar -H ${format} a b`);
      const { size } = statSync(at('a.tar'));
      await fs.delete(url('a.tar', 'a'));
      sh('tar -xOf a.tar b | cmp - a; mkdir out; bsdtar -xf a.tar -C out; cmp out/b a');
      expect(statSync(at('a.tar')).size).toBeLessThanOrEqual(size);
    },
  );

  it('leads no hard link to a name that a later entry has taken', async () => {
    const { fs, put, sh, url } = workspace();
    const link = (name) => ({ name, kind: '1', link: 'a' });
    put('a.tar', buildTar([{ name: 'a', data: 'old' }, link('b'), { name: 'b', data: 'later' }, link('c')]));
    await fs.delete(url('a.tar', 'a'));
    expect(sh('tar xf a.tar; cat b c')).toBe('laterold');
  });

  it('gives added and replaced entries their own values under a global header', async () => {
    const { fs, sh, url, text, lines } = workspace();
    sh('echo old > f; tar -cf a.tar -H posix --pax-option=path=f,mtime=1000000000,uid=77,delete=mtime f');
    await fs.upload(url('a.tar', 'new'), 'new', { modified: TIME });
    expect(await text(url('a.tar', 'f'))).toBe('old\n');
    await fs.upload(url('a.tar', 'f'), 'newer', { modified: TIME });
    expect(lines('tar -tvf a.tar --utc --numeric-owner')).toEqual([
      expect.stringMatching(/ 77\/\d+ +5 2021-03-04 05:06 f$/),
      expect.stringMatching(/ 0\/0 +3 2021-03-04 05:06 new$/),
    ]);
  });

  it('changes an ACL with the mode, as chmod does', async () => {
    const { fs, at, sh, url } = workspace();
    const acl = (owner, mask, other) => `user::${owner},user:bin:rw-,group::r--,mask::${mask},other::${other}`;
    sh(
      'echo old > f; tar -cf a.tar -H posix --pax-option=SCHILY.acl.access:=STAND-IN' +
        `${'.'.repeat(acl('rw-', 'rw-', 'r--').length - 8)} f`,
    );
    writeFileSync(
      at('a.tar'),
      readFileSync(at('a.tar'), 'latin1').replace(/STAND-IN\.+/, acl('rw-', 'rw-', 'r--')),
      'latin1',
    );
    await fs.upload(url('a.tar', 'f'), 'new', { mode: 0o710 });
    expect(readFileSync(at('a.tar'), 'latin1')).toContain(`=${acl('rwx', '--x', '---')}\n`);
    expect(sh('bsdtar -tvf a.tar')).toMatch(/^-rwx...---\+/);
  });

  it('writes new entries ahead of the old ones once too much has been set aside', async () => {
    const { fs, sh, url, lines } = workspace();
    sh('echo a > a; echo b > b; tar czf a.tgz a b');
    const uploader = fs.uploader(url('a.tgz'), { compressionLevel: 1 });
    await uploader.add('b', 'early');
    await uploader.add('huge', Readable.from(Array(260).fill(Buffer.alloc(MIB))));
    await uploader.add('a', 'late');
    await uploader.close();
    const sizes = lines(`tar tvf a.tgz | awk '{ print $6, $3 }'`);
    expect(sizes).toEqual([`huge ${260 * MIB}`, 'a 4', 'b 5']);
  });

  it('keeps owners and special files', async () => {
    const { fs, put, sh, url, lines } = workspace();
    put('a', 'old');
    sh('mkfifo pipe; tar cf a.tar --owner=app:3000000 --group=staff:50 a pipe');
    await fs.upload(url('a.tar', 'a'), 'new');
    expect(lines('tar tvf a.tar --numeric-owner')).toEqual([
      expect.stringMatching(/^-.* 3000000\/50 /),
      expect.stringMatching(/^p/),
    ]);
    expect(sh('tar tvf a.tar a')).toContain('app/staff');
  });

  it('moves out a file that was appended to a tar again', async () => {
    const { fs, at, sh, url, paths } = workspace();
    sh('echo old > a; tar cf a.tar a; echo new > a; tar rf a.tar a');
    await fs.move(url('a.tar'), at('out'));
    expect([sh('cat out/a'), await paths(url('a.tar'))]).toEqual(['new\n', []]);
  });

  it.skipIf(!installed('xz'))('refuses an edit that would change the compression or lose trailing data', async () => {
    const { fs, at, put, sh, url } = workspace();
    put('signed.tar', Buffer.concat([buildTar([{ name: 'a' }]), Buffer.from('signature')]));
    put('plain', buildTar([{ name: 'a' }]));
    sh('xz < plain > xz.tar');
    const before = snapshot(at());
    for (const name of ['signed.tar', 'xz.tar']) {
      expect(await fs.exists(url(name, 'a'))).toBe(true);
      await expect(fs.delete(url(name, 'a'))).rejects.toMatchObject(failure('UNSUPPORTED'));
    }
    expect(snapshot(at())).toEqual(before);
  });
});

describe('two stored names that read as one path', () => {
  const twins = (first) => [
    { name: first, data: 'hidden' },
    { name: 'café', data: 'shown' },
  ];

  describe.each([
    ['CP437', 'a.zip', buildZip(twins(Buffer.from('caf\x82', 'latin1')))],
    ['a final slash', 'a.zip', buildZip(twins('café/'))],
    ['Latin-1', 'a.tar', buildTar(twins(Buffer.from('café', 'latin1')))],
  ])('by %s', (_, name, bytes) => {
    it('keeps the hidden one when the other is moved out, and says so', async () => {
      const { fs, at, put, url, text } = workspace();
      put(name, bytes);
      await expect(fs.move(url(name), at('out'))).rejects.toMatchObject(failure('PRECONDITION_FAILED', 'hid another'));
      expect([await text(at('out/café')), await text(url(name, 'café'))]).toEqual(['shown', 'hidden']);
    });

    it('keeps it when the other is replaced, and then renamed', async () => {
      const { fs, put, url, text } = workspace();
      put(name, bytes);
      await fs.upload(url(name, 'café'), 'new');
      await fs.move(url(name, 'café'), url(name, 'b'));
      expect([await text(url(name, 'b')), await text(url(name, 'café'))]).toEqual(['new', 'hidden']);
    });
  });

  it('keeps a zipped file when the directory of its name is moved out', async () => {
    const { fs, at, put, url, text } = workspace();
    put('a.zip', buildZip([{ name: 'f', data: 'hidden' }, { name: 'f/' }, { name: 'f/x', data: 'x' }]));
    await fs.move(url('a.zip', 'f/'), at('out'));
    expect([await text(at('out/x')), await text(url('a.zip', 'f'))]).toEqual(['x', 'hidden']);
  });

  it.each([
    ['a.zip', buildZip(twins('./café'))],
    ['a.tar', buildTar(twins('./café'))],
    [
      'a.tar',
      buildTar([
        { name: 'café', data: 'old' },
        { name: 'café/', kind: '5' },
      ]),
    ],
  ])('deletes from %s an entry that every tool takes for an older version', async (name, bytes) => {
    const { fs, put, url, paths } = workspace();
    put(name, bytes);
    await fs.delete(url(name, 'café'));
    expect(await paths(url(name))).toEqual([]);
  });
});

describe.each([
  ['a.zip', buildZip],
  ['a.tar', buildTar],
])('a file and a directory of one name in %s', (name, build) => {
  const entries = [
    { name: 'f', data: 'file' },
    { name: 'f/x', data: 'inner' },
  ];

  it.each(['out of', 'within'])('moves only the one that is named %s the archive', async (where) => {
    const { fs, at, put, url, text } = workspace();
    const to = (path) => (where === 'within' ? url(name, path) : at(path));
    put(name, build(entries));
    await fs.move(url(name, 'f'), to('one'));
    expect([await text(to('one')), await text(url(name, 'f/x'))]).toEqual(['file', 'inner']);
    put(name, build(entries));
    await fs.move(url(name, 'f/'), to('all/'));
    expect([await text(to('all/x')), await text(url(name, 'f'))]).toEqual(['inner', 'file']);
  });

  it('keeps the file when a filter moves only the directory', async () => {
    const { fs, put, url, text } = workspace();
    put(name, build(entries.map((entry) => ({ ...entry, name: `d/${entry.name}` }))));
    await fs.move(url(name, 'd'), url(name, 'r'), { match: '**/x' });
    expect([await text(url(name, 'r/f/x')), await text(url(name, 'd/f'))]).toEqual(['inner', 'file']);
  });

  it('refuses a move that has begun with the directory and then meets the file', async () => {
    const { fs, at, put, url } = workspace();
    const bytes = build([...entries].reverse());
    put(name, bytes);
    await expect(fs.move(url(name, 'f'), url(name, 'r'))).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'both'));
    expect(readFileSync(at(name))).toEqual(bytes);
  });
});
