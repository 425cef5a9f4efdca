import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { replace } from '../../src/modifiers/index.js';
import { failure, hasTools, MIB, sampleTree, snapshot, workspace } from './support.js';

const zip = { password: 'sécret' };
const old = { password: 'old' };

describe.skipIf(!hasTools)('writing a zip with a password', () => {
  it.each([undefined, 0])('encrypts each file with AES-256, at level %s', async (compressionLevel) => {
    const space = workspace();
    const { fs, at, put, sh, url, lines } = space;
    put('src/large', Buffer.alloc(4 * MIB + 1, 'hello'));
    const expected = sampleTree(space);
    await fs.copy(at('src'), url('a.zip'), { zip, compressionLevel });
    expect(readFileSync(at('a.zip')).includes('hello')).toBe(false);
    expect(lines(`7zz l -slt a.zip | grep -c 'Method = AES-256'`)).toEqual(['7']);
    sh(`7zz t -p${zip.password} a.zip; mkdir out; bsdtar -xpf a.zip --passphrase ${zip.password} -C out`);
    expect(snapshot(at('out'))).toEqual(expected);
    await fs.copy(url('a.zip'), url('plain.zip'), { source: { zip } });
    sh('unzip -q plain.zip -d plain');
    expect(snapshot(at('plain'))).toEqual(expected);
  });

  it.each(['zip -q -P old', '7zz a -mem=AES128 -pold'])('keeps secret what `%s` made', async (pack) => {
    const { fs, at, put, sh, url, lines } = workspace();
    for (const name of ['a', 'b', 'c', 'd']) put(name, `${name} is secret. `.repeat(9));
    sh(`${pack} a.zip a b c d`);
    const before = readFileSync(at('a.zip'));
    const [a, modify] = [url('a.zip', 'a'), replace({ secret: 'hidden' })];
    for (const refused of [
      () => fs.upload(a, 'new'),
      () => fs.upload(a, 'new', { zip }),
      () => fs.copy(a, a, { modify, source: { zip: old } }),
      () => fs.move(a, url('a.zip', 'moved'), { source: { zip: old } }),
    ]) {
      await expect(refused()).rejects.toMatchObject(failure('UNAUTHENTICATED', 'password'));
    }
    expect(readFileSync(at('a.zip'))).toEqual(before);

    await fs.copy(a, a, { modify, zip: old });
    await fs.move(url('a.zip', 'b'), url('a.zip', 'moved'), { zip: old });
    await fs.delete(url('a.zip', 'c'));
    await fs.upload(url('a.zip', 'plain'), 'plain');
    expect(lines(`7zz l -slt a.zip | grep Encrypted`).map((line) => line.at(-1))).toEqual([...'+++-']);
    const content = `${['a is hidden. ', 'd is secret. ', 'b is secret. '].map((text) => text.repeat(9)).join('')}plain`;
    expect(sh('7zz x -so -pold a.zip')).toBe(content);
    expect(sh('bsdtar -xOf a.zip --passphrase old')).toBe(content);
  });

  it('refuses an empty password, and reproducible', async () => {
    const { fs, at, url } = workspace();
    const upload = (options) => fs.upload(url('a.zip', 'a'), 'x', options);
    await expect(upload({ zip: { password: '' } })).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'empty'));
    await expect(upload({ zip, reproducible: true })).rejects.toMatchObject(failure('UNSUPPORTED', 'reproducible'));
    expect(snapshot(at())).toEqual({});
  });
});
