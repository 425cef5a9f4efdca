import { existsSync, readFileSync } from 'node:fs';
import { crc32, deflateRawSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noise } from '../support/files.js';
import { installed } from '../support/servers.js';
import { buildZip, field, flipped, le } from './builders.js';
import { failure, hasTools, inside, sampleTree, snapshot, workspace } from './support.js';

describe.skipIf(!hasTools)('reading a zip', () => {
  it.each(
    Object.entries({
      zip: 'zip -qry ../a.zip .',
      'zip, stored': 'zip -qry0 ../a.zip .',
      'zip, as zip64': 'zip -qry -fz ../a.zip .',
      // Some builds of zip cannot write a link into a pipe.
      'zip, with data descriptors': 'zip -qr - . -x bin/link | cat > ../a.zip; zip -qgy ../a.zip bin/link',
      '7-Zip': '7zz a -tzip -snl ../a.zip .',
      ...Object.fromEntries(
        ['Deflate64', 'BZip2', 'LZMA', 'LZMA:eos=off:lc=8:lp=2:d=64k', 'XZ'].map((method) => [
          `7-Zip, with ${method}`,
          `7zz a -tzip -snl -mm=${method} ../a.zip .`,
        ]),
      ),
      'zip, with bzip2': 'zip -qry -Z bzip2 ../a.zip .',
      bsdtar: 'bsdtar -cf ../a.zip --format zip .',
      'bsdtar, with 64-bit descriptors': 'bsdtar -cf ../a.zip --format zip --options zip64 .',
      'zip, behind a stub': 'zip -qry ../b.zip .; (echo "#!/bin/sh"; cat ../b.zip) > ../a.zip',
      'zip, as zip64 behind a stub': 'zip -qry -fz ../b.zip .; (echo "#!/bin/sh"; cat ../b.zip) > ../a.zip',
      'zip, adjusted to a stub': 'zip -qry ../b.zip .; (echo "#!/bin/sh"; cat ../b.zip) > ../a.zip; zip -qA ../a.zip',
      'zip, with bytes after it': 'zip -qry ../a.zip .; head -c 3000 /dev/zero >> ../a.zip',
    }),
  )('keeps content, modes, times and links from %s', async (_, script) => {
    const space = workspace();
    const expected = sampleTree(space);
    space.sh(`cd src; ${script}`);
    await space.fs.copy(space.at('a.zip'), space.at('out'), { extract: true });
    expect(snapshot(space.at('out'))).toEqual(expected);
    expect(await space.paths(space.url('a.zip'))).toEqual(Object.keys(expected).sort());
    expect(await space.fs.stat(space.url('a.zip', 'bin/link'))).toMatchObject({ linkTarget: '../readme.txt' });
    expect(await space.text(space.url('a.zip', 'bin/link'))).toBe('hello\n'.repeat(100));
  });

  it('shows directories that have no entry', async () => {
    const { fs, put, url, paths } = workspace();
    put('a.zip', buildZip([{ name: 'a/b/c.txt' }, { name: 'ab' }]));
    expect(await paths(url('a.zip'))).toEqual(['a', 'a/b', 'a/b/c.txt', 'ab']);
    expect(await fs.stat(url('a.zip', 'a/b'))).toMatchObject({ type: 'directory' });
    expect(await fs.exists(url('a.zip', 'a/c'))).toBe(false);
  });

  it('is not misled by a streamed zip stored in a streamed zip', async () => {
    const { at, put, sh, url, text, paths } = workspace();
    put('inner.txt', 'inner');
    sh('zip -q - inner.txt | cat > inner.zip; zip -q0 - inner.zip | cat > outer.zip');
    expect(await paths(url('outer.zip'))).toEqual(['inner.zip']);
    expect(await text(inside(inside(at('outer.zip'), 'inner.zip'), 'inner.txt'))).toBe('inner');
  });

  it.each([
    ['100 bytes', Buffer.alloc(100, 'c')],
    ['the greatest length', Buffer.alloc(0xffff, 'c')],
    ['another zip', buildZip([{ name: 'decoy' }])],
  ])('finds the directory behind a comment of %s', async (_, comment) => {
    const { put, url, paths } = workspace();
    put('a.zip', buildZip([{ name: 'real', data: 'x' }], { comment, zip64: true }));
    expect(await paths(url('a.zip'))).toEqual(['real']);
  });

  it.each([[['offset']], [['size']], [['packed', 'offset']], [['size', 'packed', 'offset']]])(
    'reads a zip64 field that holds %j',
    async (wide) => {
      const { put, sh, url, text } = workspace();
      const data = 'second '.repeat(50);
      put(
        'a.zip',
        buildZip(
          [
            { name: 'a', data: 'first' },
            { name: 'b', data, method: 8, wide },
          ],
          { zip64: true },
        ),
      );
      expect(sh('7zz x -so a.zip b')).toBe(data);
      expect(await text(url('a.zip', 'b'))).toBe(data);
    },
  );

  it('reads and edits 65,536 entries whose count has wrapped round', async () => {
    const { fs, put, url, text, lines } = workspace();
    put('a.zip', buildZip(Array.from({ length: 65_536 }, (_, index) => ({ name: `f${index}`, data: `${index}` }))));
    await fs.upload(url('a.zip', 'more'), 'more');
    expect(await text(url('a.zip', 'f65535'))).toBe('65535');
    expect(lines('zipinfo -1 a.zip')).toHaveLength(65_537);
  });

  it('reads a large directory and runs of small entries as it reads each alone', async () => {
    const { fs, put, url } = workspace();
    const random = noise(4400, 5);
    const entries = Array.from({ length: 1100 }, (_, index) => {
      const [kind, length, mode, host] = random.subarray(4 * index);
      const data = noise(length * (kind === 0 ? 2000 : kind & 3), index).map((byte) => byte & 7);
      return { name: `f${index}`, data, method: kind & 4 ? 0 : 8, mode: 0o100400 + mode, host: host & 3 };
    });
    put('large.zip', buildZip(entries));
    const widths = [['size'], ['packed', 'offset'], ['size', 'packed', 'offset']];
    put('wide.zip', buildZip(entries.map((entry, index) => ({ ...entry, wide: widths[index % 3] }))));
    // A smaller directory goes to unzipper.
    put('small.zip', buildZip(entries.slice(0, 300)));
    const listing = async (name) => (await fs.list(url(name))).map((object) => ({ ...object, url: '' }));
    expect(await listing('large.zip')).toEqual(await listing('wide.zip'));
    expect(await listing('large.zip')).toEqual(expect.arrayContaining(await listing('small.zip')));
    for (const { name, data } of entries.slice(0, 9))
      expect(data.equals(await fs.download(url('wide.zip', name)))).toBe(true);

    const damaged = entries.findIndex(({ data, method }, index) => index > 500 && method === 8 && data.length > 99);
    put('a.zip', buildZip(entries.with(damaged, { ...entries[damaged], packed: deflateRawSync('other') })));
    const error = await fs.copy(url('a.zip'), 'mem://runs/', { continueOnError: true }).catch((thrown) => thrown);
    expect(error.failures).toMatchObject([{ code: 'CORRUPT', url: expect.stringMatching(`/f${damaged}$`) }]);
    for (const { name, data } of entries.toSpliced(damaged, 1)) {
      expect((await fs.download(`mem://runs/${name}`)).equals(data), name).toBe(true);
    }
  });

  const cp866 = Buffer.from([0xaf, 0xe0, 0xa8, 0xa2, 0xa5, 0xe2]);
  const unicodePath = (of) => field(0x7075, le('14', 1, crc32(of)), Buffer.from('привет'));
  it.each([
    ['flagged UTF-8, whatever the option', { name: 'café', flags: 0x800 }, 'cp866', 'café'],
    ['UTF-8 without the flag', { name: 'café' }, undefined, 'café'],
    ['CP437', { name: Buffer.from([0x63, 0x61, 0x66, 0x82]) }, undefined, 'café'],
    ['a given encoding', { name: cp866 }, 'cp866', 'привет'],
    ['the Unicode path field', { name: '??????', extra: unicodePath('??????') }, 'cp866', 'привет'],
    ['the header when the Unicode path field is stale', { name: 'new', extra: unicodePath('old') }, undefined, 'new'],
    ['Windows, with backslashes', { name: 'dir\\file', host: 0 }, undefined, 'dir/file'],
    ['Windows, by a tool that claims Unix', { name: 'dir\\file', mode: 0 }, undefined, 'dir/file'],
    ['a path with empty segments', { name: './/dir//file' }, undefined, 'dir/file'],
    ['Unix, with a backslash', { name: 'dir\\file' }, undefined, 'dir\\file'],
    ['Shift JIS, with a backslash inside a character', { name: Buffer.from([0x95, 0x5c]), host: 0 }, 'shift_jis', '表'],
  ])('takes a name from %s', async (_, entry, encoding, path) => {
    const { put, url, text } = workspace({ zip: { encoding } });
    put('a.zip', buildZip([{ ...entry, data: 'found' }]));
    expect(await text(url('a.zip', path))).toBe('found');
  });

  it('refuses an encoding that does not exist', async () => {
    const { fs, put, url } = workspace();
    put('a.zip', buildZip([{ name: cp866 }]));
    await expect(fs.list(url('a.zip'), { zip: { encoding: 'runes' } })).rejects.toMatchObject(
      failure('INVALID_ARGUMENT', 'zip.encoding'),
    );
  });

  it('takes the later of two entries with one name', async () => {
    const { fs, at, put, url, text } = workspace();
    put(
      'a.zip',
      buildZip([
        { name: 'a', data: 'old' },
        { name: './a', data: 'new' },
      ]),
    );
    await fs.copy(url('a.zip'), at('out'));
    expect([await text(url('a.zip', 'a')), await text(at('out/a'))]).toEqual(['new', 'new']);
  });

  it('does not move a file out from under a later directory of its name', async () => {
    const { fs, at, put, url, sh } = workspace();
    put('a.zip', buildZip([{ name: 'f', data: 'only copy' }, { name: 'f/' }, { name: 'f/x', data: 'x' }]));
    await expect(fs.move(url('a.zip'), at('out'))).rejects.toMatchObject(failure('ALREADY_EXISTS'));
    expect(String(sh('unzip -p a.zip f'))).toBe('only copy');
  });

  it.each([
    'zip -qry -P pässword ../a.zip .',
    ...['-mem=ZipCrypto', '-mem=AES128 -mx0', '-mem=AES192 -mm=BZip2', '-mem=AES256'].map(
      (flags) => `7zz a -tzip -snl ${flags} -ppassword ../a.zip .`,
    ),
  ])('decrypts what %s makes', async (script) => {
    const space = workspace();
    const { fs, at, url } = space;
    const expected = sampleTree(space);
    space.sh(`cd src; ${script}`);
    const [password] = /p.ssword/.exec(script);
    await fs.copy(url('a.zip'), at('out'), { zip: { password } });
    expect(snapshot(at('out'))).toEqual(expected);
    expect(await space.paths(url('a.zip'))).toEqual(Object.keys(expected).sort());
    await expect(fs.copy(url('a.zip', 'bin/link'), at('link'))).rejects.toMatchObject(failure('UNAUTHENTICATED'));
    await expect(fs.download(url('a.zip', 'readme.txt'))).rejects.toMatchObject(
      failure('UNAUTHENTICATED', 'zip.password'),
    );
    // One wrong password in 256 passes the header's check, and fails that of the content.
    const error = await fs
      .download(url('a.zip', 'readme.txt'), { zip: { password: 'hunter2' } })
      .catch((thrown) => thrown);
    expect(error.message).toContain('password');
    expect(error.message).not.toContain('hunter2');
  });

  it.each([
    ['AE-2, stored', '7zz a -tzip -mx0 -mem=AES256 -psecret a.zip a'],
    ['AE-2, deflated', '7zz a -tzip -mem=AES128 -psecret a.zip a'],
    ['AE-1', 'bsdtar --format zip --options zip:encryption=aes256 --passphrase secret -cf a.zip a'],
  ])('finds any changed byte of an AES entry: %s', async (_, script) => {
    const { fs, at, put, sh, url, text } = workspace({ zip: { password: 'secret' } });
    put('a', 'some text '.repeat(8));
    sh(script);
    expect(await text(url('a.zip', 'a'))).toBe('some text '.repeat(8));
    const zip = readFileSync(at('a.zip'));
    const start = 30 + zip.readUInt16LE(26) + zip.readUInt16LE(28);
    const length = zip.readUInt32LE(zip.lastIndexOf('PK\x01\x02') + 20);
    for (let place = start; place < start + length; place++) {
      put(`${place}.zip`, flipped(zip, place));
      await expect(fs.download(url(`${place}.zip`, 'a'))).rejects.toMatchObject({
        code: expect.stringMatching(/^(CORRUPT|UNAUTHENTICATED)$/),
      });
    }
  });

  it.skipIf(!installed('zstd'))('reads zstd, and an empty entry of any method', async () => {
    const { at, put, sh, url, text } = workspace();
    const data = 'text '.repeat(100_000);
    put('a', data);
    sh('zstd -q a');
    const empty = [9, 12, 14, 93, 95].map((method) => ({ name: `${method}`, method }));
    put('a.zip', buildZip([{ name: 'a', data, method: 93, packed: readFileSync(at('a.zst')) }, ...empty]));
    expect(sh('bsdtar -xOf a.zip a')).toBe(data);
    expect(await text(url('a.zip', 'a'))).toBe(data);
    for (const { name } of empty) expect(await text(url('a.zip', name))).toBe('');
  });

  it('reads the far and long matches of deflate64', async () => {
    const { fs, put, sh, url } = workspace();
    const data = Buffer.concat([...Array(6).fill(noise(60_000)), noise(200_000, 2).map((byte) => byte & 15)]);
    put('a', data);
    sh('7zz a -tzip -mm=Deflate64 far.zip a');
    expect((await fs.download(url('far.zip', 'a'))).equals(data)).toBe(true);
    // 7-Zip writes no long match. This is a fixed block of `a`, then the longest one.
    const packed = Buffer.from('4b1cfdff0700', 'hex');
    const long = 'a'.repeat(65_539);
    put('long.zip', buildZip([{ name: 'a', data: long, method: 9, packed }]));
    expect(sh('7zz x -so long.zip')).toBe(long);
    expect(String(await fs.download(url('long.zip', 'a')))).toBe(long);
  });

  it('makes directories of what Windows marks as such', async () => {
    const { fs, at, put, url, lines } = workspace();
    const entries = [{ name: 'd', dos: 0x10 }, { name: 'd\\empty\\' }, { name: 'd\\f.txt', dos: 0x20 }];
    put('a.zip', buildZip(entries.map((entry) => ({ ...entry, host: 0, mode: 0 }))));
    await fs.copy(url('a.zip'), at('out'));
    expect(lines('find out -mindepth 1 -printf "%P %y\\n" | sort')).toEqual(['d d', 'd/empty d', 'd/f.txt f']);
  });

  it('lists PPMd entries, and refuses to read them by that name', async () => {
    const { fs, at, put, sh, url, paths } = workspace();
    put('a.txt', 'text '.repeat(1000));
    sh('7zz a -tzip -mm=PPMd a.zip a.txt');
    expect(await paths(url('a.zip'))).toEqual(['a.txt']);
    await expect(fs.download(url('a.zip', 'a.txt'))).rejects.toMatchObject(failure('UNSUPPORTED', 'PPMd'));
    await expect(fs.copy(url('a.zip'), at('out'))).rejects.toMatchObject(failure('UNSUPPORTED', 'PPMd'));
    expect(existsSync(at('out/a.txt'))).toBe(false);
  });

  it('refuses the last part of a split zip', async () => {
    const { fs, put, sh, url } = workspace();
    put('a.bin', noise(200_000));
    sh('zip -q -s 64k a.zip a.bin');
    await expect(fs.list(url('a.zip'))).rejects.toMatchObject(failure('UNSUPPORTED', 'split'));
  });

  it.each([0, 8])('reads a range of an entry of method %i', async (method) => {
    const { fs, put, url } = workspace();
    const data = noise(400_000);
    put('a.zip', buildZip([{ name: 'a', data, method }]));
    const part = await fs.download(url('a.zip', 'a'), { start: 1000, size: 350_000 });
    expect(part.equals(data.subarray(1000, 351_000))).toBe(true);
  });

  it('reads archives in archives, stored or compressed', async () => {
    const { fs, at, put, sh, text } = workspace();
    put('a.txt', 'innermost');
    put('pad', noise(200_000));
    sh(
      'zip -q 1.zip a.txt pad; tar cf 2.tar pad 1.zip; zip -q0 3.zip 2.tar; tar czf 4.tgz 3.zip; bsdtar -cf 5.zip --format zip 4.tgz',
    );
    const url = ['4.tgz', '3.zip', '2.tar', '1.zip', ''].reduce((outer, name) => inside(outer, name), at('5.zip'));
    expect(await text(`${url}a.txt`)).toBe('innermost');
    await fs.copy(url, at('out'));
    expect(readFileSync(at('out/pad')).equals(noise(200_000))).toBe(true);
  });

  it('sees a new directory when the file is replaced', async () => {
    const { put, url, paths } = workspace();
    for (const name of ['a', 'b']) {
      put('a.zip', buildZip([{ name }]));
      expect(await paths(url('a.zip'))).toEqual([name]);
    }
  });
});
