import { readFileSync, statSync } from 'node:fs';
import zlib from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { failure, hasTools, MIB, sampleTree, snapshot, workspace } from './support.js';

const hasZstd = 'createZstdCompress' in zlib;
const words = (count: number) => Buffer.from([...noise(count)].map((byte) => `word${byte % 50}`).join(' '));

describe.skipIf(!hasTools)('compressing an archive', () => {
  it.each([
    ['a.zip', [0, 1, 9], 50_000],
    ['a.zip', [0, 1, 4], 650_000],
    ['a.tgz', [0, 1, 9], 50_000],
    ...(hasZstd ? [['a.tar.zst', [1, 15], 50_000] as const] : []),
  ] as const)('makes %s smaller at each of the levels %j', async (name, levels, count) => {
    const { fs, at, sh, url } = workspace();
    const content = words(count);
    let before = Number.POSITIVE_INFINITY;
    for (const compressionLevel of levels) {
      const file = `${compressionLevel}${name}`;
      await fs.upload(url(file, 'a'), content, { compressionLevel });
      expect(sh(`cat ${file} | bsdtar -xOf - | sha256sum`)).toContain(sha256(content));
      const { size } = statSync(at(file));
      expect([size < before, size > content.length]).toEqual([true, compressionLevel === 0]);
      before = size;
    }
    if (name === 'a.zip') expect(sh('zipinfo 0a.zip')).toContain(' stor ');
  });

  it.each([
    ['a.zip/zip://localhost/a', 10, 'INVALID_ARGUMENT'],
    ['a.tgz/tar://localhost/a', 10, 'INVALID_ARGUMENT'],
    ['a.tgz/tar://localhost/a', 1.5, 'INVALID_ARGUMENT'],
    ['a.tar/tar://localhost/a', 1, 'UNSUPPORTED'],
    ['a.gz', 1, 'UNSUPPORTED'],
  ])('refuses to write %s at level %d', async (path, compressionLevel, code) => {
    const { fs, at } = workspace();
    const upload = fs.upload(`${at()}/${path}`, 'x', { compressionLevel });
    await expect(upload).rejects.toMatchObject(failure(code, 'compressionLevel'));
    expect(snapshot(at())).toEqual({});
  });

  it('stores what does not compress, and compresses what follows a start that does not', async () => {
    const { fs, at, put, sh, url, lines } = workspace();
    put('src/a', noise(1000));
    put('src/b', noise(100_000));
    put('src/c', words(1000));
    put('src/d', Buffer.concat([noise(MIB)], 5 * MIB));
    await fs.copy(at('src'), url('a.zip'));
    expect(lines(`zipinfo a.zip | grep -oE 'stor|defN'`)).toEqual(['stor', 'stor', 'defN', 'defN']);
    expect(statSync(at('a.zip')).size).toBeLessThan(1.2 * MIB);
    sh('unzip -q a.zip -d out; diff -r src out');
  });

  it.each([-1024 - 512, 70_001])(
    'writes one gzip stream, whose blocks refer to each other (3 MiB + %d)',
    async (more) => {
      const { fs, at, sh, url } = workspace();
      const content = Buffer.alloc(3 * MIB + more, noise(20_000));
      await fs.upload(url('a.tgz', 'a'), content);
      expect(sh('gzip -t a.tgz; tar -xOf a.tgz | sha256sum')).toContain(sha256(content));
      const packed = readFileSync(at('a.tgz'));
      expect(packed.readUInt32LE(packed.length - 4)).toBe(Number(sh('gzip -dc a.tgz | wc -c')));
      expect(packed.length).toBeLessThan(3 * 20_000);
    },
  );

  it.skipIf(!hasZstd || !installed('zstd'))('writes and edits a .tar.zst', async () => {
    const space = workspace();
    const { fs, at, sh, url } = space;
    const { empty: _, ...expected } = sampleTree(space) as Record<string, string>;
    await fs.copy(at('src'), url('a.tar.zst'));
    await fs.delete(url('a.tar.zst', 'empty'));
    expect(sh('zstd -l a.tar.zst')).toContain('XXH64');
    sh('mkdir out; tar --zstd -xpf a.tar.zst -C out');
    expect(snapshot(at('out'))).toEqual(expected);
  });

  it.skipIf(hasZstd)('says which Node writes a .tar.zst', async () => {
    const { fs, at, url } = workspace();
    await expect(fs.upload(url('a.tar.zst', 'a'), 'x')).rejects.toMatchObject(failure('UNSUPPORTED', 'Node 22.15'));
    expect(snapshot(at())).toEqual({});
  });
});
