import { readFileSync, statSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { replace } from '../../src/modifiers/index.js';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { buildTar } from './builders.js';
import { failure, hasTools, inside, MIB, sampleTree, snapshot, workspace } from './support.js';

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
    expect(lines(`bsdtar -tf ${name}`).sort()).toEqual(order.sort());
    expect(unpacked()).toEqual({ ...before, 'readme.txt': expect.stringContaining(sha256(data)) });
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
