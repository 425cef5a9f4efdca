import { chmodSync, readdirSync, readFileSync, utimesSync } from 'node:fs';
import { Readable } from 'node:stream';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { StorageError } from '../../index.js';
import { noise, sha256 } from '../support/files.js';
import { failure, hasTools, inside, MIB, sampleTree, snapshot, TIME, workspace } from './support.js';

const NAMES = ['a.zip', 'a.tar', 'a.tar.gz'];

describe.skipIf(!hasTools)('writing an archive', () => {
  it.each([
    ['a.zip', 'unzip -q ../a.zip'],
    ['a.zip', 'bsdtar -xpf ../a.zip'],
    ['a.zip', '7zz t ../a.zip; TZ=Asia/Tokyo unzip -q ../a.zip'],
    ['a.tar', 'tar -xpf ../a.tar'],
    ['a.tar.gz', 'tar -xpzf ../a.tar.gz'],
    ['a.tgz', 'gzip -t ../a.tgz; bsdtar -xpf ../a.tgz'],
  ])('packs %s for `%s`', async (name, unpack) => {
    const space = workspace();
    const expected = sampleTree(space);
    await space.fs.copy(space.at('src'), space.url(name));
    space.sh(`mkdir out; cd out; ${unpack}`);
    expect(snapshot(space.at('out'))).toEqual(expected);
  });

  it.each(NAMES)('streams entries of unknown size into %s, among small ones', async (name) => {
    const { fs, at, sh, url } = workspace();
    const files = { first: noise(10), 'big.bin': noise(5 * MIB, 2), 'big.jpg': noise(5 * MIB, 3), last: noise(5000) };
    const uploader = fs.uploader(url(name));
    for (const [path, data] of Object.entries(files))
      await uploader.add(path, Readable.from([data.subarray(0, 5), data.subarray(5)]));
    await uploader.close();
    // From a pipe, bsdtar goes by a zip's local headers alone.
    sh(`mkdir out; cat ${name} | bsdtar -xf - -C out`);
    for (const [path, data] of Object.entries(files)) {
      expect(sha256(readFileSync(at('out', path)))).toBe(sha256(data));
      expect(sha256(await fs.download(url(name, path)))).toBe(sha256(data));
    }
  });

  it.each(NAMES)('keeps names in %s exactly', async (name) => {
    const { fs, at, sh, url, paths } = workspace();
    const long = Array.from({ length: 176 }, (_, index) => `${'n'.repeat(index + 5)}${'é'.repeat(35)}`);
    const names = [
      'a:b.txt',
      'c:',
      'back\\slash',
      ' space ',
      'new\nline',
      '-rf',
      '..x',
      'é',
      'e\u0301',
      'x'.repeat(100),
      ...long,
    ];
    const uploader = fs.uploader(url(name));
    for (const path of names) await uploader.add(path, path);
    await uploader.close();
    expect((await paths(url(name))).sort()).toEqual(names.sort());
    sh(`mkdir out; cd out; ${name === 'a.zip' ? 'unzip -q -^' : 'tar xf'} ../${name}`);
    expect(readdirSync(at('out')).sort()).toEqual(names);
  });

  it.each(['../up', 'a/../b', '/absolute', 'a//b', 'a/./b', 'nul\0'])('refuses the name %j', async (path) => {
    const { fs, at, url } = workspace();
    for (const name of NAMES)
      await expect(fs.upload(url(name, path), 'x')).rejects.toMatchObject(failure('INVALID_ARGUMENT'));
    expect(readdirSync(at())).toEqual([]);
  });

  it.each(['a.zip', 'a.tar'])('keeps unusual modes and times in %s', async (name) => {
    const { fs, url } = workspace();
    for (const [mode, time] of [
      [0, '1970-01-01'],
      [0o4755, '1960-05-06'],
      [0o400, '2107-01-02T03:04:05Z'],
    ]) {
      await fs.upload(url(name, 'a'), 'x', { mode, modified: new Date(time) });
      expect(await fs.stat(url(name, 'a'))).toMatchObject({ mode, modified: new Date(time) });
    }
  });

  it.each(['a.tar.xz', 'a.tbz2', 'a.tar.lz4', 'a.tar.Z', 'a.tar.lzma'])('refuses to write %s', async (name) => {
    const { fs, at, url } = workspace();
    await expect(fs.upload(url(name, 'a'), 'x')).rejects.toMatchObject(failure('UNSUPPORTED', '.tar.gz'));
    expect(readdirSync(at())).toEqual([]);
  });

  it.each(NAMES)('makes an empty %s', async (name) => {
    const { fs, sh, url } = workspace();
    await fs.create(url(name), { directory: true });
    expect(await fs.list(url(name))).toEqual([]);
    expect(sh(`bsdtar -tf ${name}`)).toBe('');
  });

  it.each(NAMES)('takes an empty file for a new %s', async (name) => {
    const { fs, put, sh, url } = workspace();
    put(name, '');
    await fs.upload(url(name, 'a'), 'x');
    expect(sh(`bsdtar -xOf ${name}`)).toBe('x');
  });

  it.each(NAMES)('leaves no %s when a source fails halfway', async (name) => {
    const { fs, at, url } = workspace();
    async function* failing() {
      yield noise(6 * MIB);
      throw new Error('the source broke');
    }
    const uploader = fs.uploader(url(name));
    await uploader.add('good', noise(5 * MIB));
    await expect(uploader.add('bad', failing(), { size: 7 * MIB })).rejects.toThrow('the source broke');
    await expect(uploader.close()).rejects.toThrow('the source broke');
    expect(readdirSync(at())).toEqual([]);
  });

  it.each(NAMES)('leaves no %s when it is aborted while a large entry stalls', async (name) => {
    const { fs, at, url } = workspace();
    const controller = new AbortController();
    async function* stalling() {
      for (let seed = 0; seed < 8; seed++) yield noise(MIB, seed);
      controller.abort();
      await new Promise(() => {});
    }
    const upload = fs.upload(url(name, 'a'), stalling(), { size: 9 * MIB, signal: controller.signal });
    await expect(upload).rejects.toMatchObject(failure('ABORTED'));
    expect(readdirSync(at())).toEqual([]);
  });

  it.each([-1, 1])('fails when a large tar entry is %i byte off its size', async (difference) => {
    const { fs, at, url } = workspace();
    const upload = fs.upload(url('a.tar', 'a'), Readable.from([noise(5 * MIB + difference)]), { size: 5 * MIB });
    await expect(upload).rejects.toMatchObject(failure('INVALID_ARGUMENT', 'size'));
    expect(readdirSync(at())).toEqual([]);
  });

  it('writes the size of a tar entry of 8 GiB in full', async () => {
    const { fs, put, sh } = workspace();
    const size = 8192 * MIB;
    const zeros = Buffer.alloc(MIB);
    // The header is all that matters, so the store keeps the first part and gives up.
    fs.register('head', () => ({
      capabilities: { directories: 'none', parts: { minSize: MIB } },
      stat: () => Promise.reject(new StorageError('NOT_FOUND', 'nothing is here')),
      read: () => Promise.reject(new StorageError('NOT_FOUND', 'nothing is here')),
      write: () => Promise.reject(new Error('it is too large for one write')),
      startUpload: async () => ({
        concurrency: 1,
        async put({ data }) {
          put('a.tar', data);
          throw new StorageError('PERMISSION_DENIED', 'that is enough');
        },
        async abort() {},
      }),
    }));
    const upload = fs.upload(inside('head://store/a.tar', 'huge'), Readable.from(Array(size / MIB).fill(zeros)), {
      size,
    });
    await expect(upload).rejects.toMatchObject(failure('PERMISSION_DENIED'));
    expect(sh(`truncate -s ${size + 1536} a.tar; tar tvf a.tar`)).toContain(` ${size} `);
  });

  it('measures a tar entry whose length a modifier changes', async () => {
    const { fs, put, sh, url } = workspace();
    async function* modify(body) {
      yield* body;
      yield Buffer.from('!');
    }
    await fs.copy(put('big', noise(5 * MIB)), url('a.tar'), { modify });
    sh('tar xOf a.tar big | cmp - <(cat big; printf !)');
    expect(await fs.stat(url('a.tar', 'big'))).toMatchObject({ size: 5 * MIB + 1 });
  });

  it.each(NAMES)('lists an entry of %s once if it is added again after it was written', async (name) => {
    const { fs, url, text, paths } = workspace();
    const uploader = fs.uploader(url(name));
    await uploader.add('a', Buffer.alloc(5 * MIB));
    await uploader.add('a', 'again');
    await uploader.close();
    expect(await paths(url(name))).toEqual(['a']);
    expect(await text(url(name, 'a'))).toBe('again');
  });

  it.each(NAMES)('gives %s the same bytes in any zone, at any time, with reproducible', async (name) => {
    const space = workspace();
    const { fs, at, put, url } = space;
    sampleTree(space);
    put('src/large', Buffer.alloc(5 * MIB, 'large'));
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const [zone, mode] of [
      ['Tokyo', 0o700],
      ['Baku', 0o775],
    ]) {
      vi.stubEnv('TZ', `Asia/${zone}`);
      chmodSync(at('src/bin/run.sh'), mode);
      utimesSync(at('src/empty'), mode, mode);
      await fs.copy(at('src'), url(`${zone}/${name}`), { reproducible: true });
    }
    expect(sha256(readFileSync(at('Tokyo', name)))).toBe(sha256(readFileSync(at('Baku', name))));
    expect(await fs.stat(url(`Baku/${name}`, 'bin/run.sh'))).toMatchObject({ mode: 0o755 });
    expect(await fs.stat(url(`Baku/${name}`, 'readme.txt'))).toMatchObject({ mode: 0o644 });
  });

  it.each(['a.zip', 'a.tgz'])('gives %s the same bytes from archives in any order, with reproducible', async (name) => {
    const { fs, at, put, sh, url } = workspace();
    for (const path of ['a', 'd-e', 'd/x']) put(`src/${path}`, path);
    put('src/large', Buffer.alloc(5 * MIB, 'large'));
    sh('cd src; ln -s a z; tar czf ../one.tgz z large d d-e a; zip -qy ../two.zip d/x a z d-e large');
    const digests = new Set();
    for (const [index, source] of [at('src'), url('one.tgz'), url('two.zip')].entries()) {
      await fs.copy(source, url(`${index}/${name}`), { reproducible: true });
      digests.add(sha256(readFileSync(at(`${index}/${name}`))));
    }
    expect(digests.size).toBe(1);
  });

  it('puts mimetype first, stored and with no extra field', async () => {
    const { fs, at, put, url } = workspace();
    put('book/EPUB/text.html', 'text');
    put('book/mimetype', 'application/epub+zip');
    await fs.copy(at('book'), url('a.epub'));
    expect(readFileSync(at('a.epub')).toString('latin1', 30, 58)).toBe('mimetypeapplication/epub+zip');
  });

  it.each([
    ['a.epub', 'mimetype', ['mimetype']],
    ['a.jar', 'META-INF/MANIFEST.MF', ['META-INF/', 'META-INF/MANIFEST.MF']],
  ])('starts %s with %s, however much comes before it', async (name, path, leading) => {
    const { fs, at, put, url, lines } = workspace();
    put('src/A.mp3', Buffer.alloc(5 * MIB));
    put('src/B', 'small');
    put(`src/${path}`, 'first');
    await fs.copy(at('src'), url(name));
    expect(lines(`cat ${name} | bsdtar -tf -`)).toEqual([...leading, 'A.mp3', 'B']);
  });

  it('converts between formats, and writes into an archive in an archive', async () => {
    const space = workspace();
    const { fs, at, sh, url } = space;
    const expected = sampleTree(space);
    sh('tar czf a.tgz -C src .');
    await fs.copy(url('a.tgz'), inside(url('outer.tar', 'lib/inner.zip')));
    sh('tar xf outer.tar; unzip -q lib/inner.zip -d out');
    expect(snapshot(at('out'))).toEqual(expected);
    expect(await fs.stat(url('lib/inner.zip', 'empty'))).toMatchObject({ modified: TIME });
  });
});
