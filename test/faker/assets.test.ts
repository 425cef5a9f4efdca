import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createAssets, createFaker, embed, loadAssets } from '../../faker/index.js';
import { createService } from '../../index.js';
import { afs } from '../support/cli.js';
import { noise, tempDir } from '../support/files.js';
import { codeOf, ROOTS, textsOf } from './support.js';

const TREE = {
  bin: { type: 'directory', mode: 0o750 },
  'bin/run': { type: 'file', data: Buffer.from('#!/bin/sh\n'), mode: 0o755 },
  empty: { type: 'directory', mode: 0o700 },
  latest: { type: 'symlink', linkTarget: 'bin/run' },
  noise: { type: 'file', data: noise(300), mode: 0o600 },
};

describe('assets', () => {
  it.each([ROOTS.file, ROOTS.mem, ROOTS.scp, 's3://bucket/a.zip/zip://', 'gs://bucket/a.tgz/tar://'])(
    'come back from %s as they went',
    async (url) => {
      const fs = createFaker();
      await createAssets(fs, url, TREE);
      expect(await loadAssets(fs, url)).toStrictEqual(TREE);
    },
  );

  it('work on a real disk', async () => {
    const [fs, dir] = [createService(), tempDir()];
    await createAssets(fs, dir, TREE);
    expect([await loadAssets(fs, dir), readFileSync(join(dir, 'latest'), 'utf8')]).toEqual([TREE, '#!/bin/sh\n']);
  });

  it('take short forms, and give the attributes that a listing leaves out', async () => {
    const fs = createFaker();
    await createAssets(fs, ROOTS.s3, { 'a.txt': 'text', b: Uint8Array.of(1), 'd/': {}, d: { metadata: { k: 'v' } } });
    expect(await loadAssets(fs, ROOTS.s3)).toEqual({
      'a.txt': { type: 'file', data: Buffer.from('text') },
      b: { type: 'file', data: Buffer.of(1) },
      d: { type: 'file', data: Buffer.alloc(0), metadata: { k: 'v' } },
      'd/': { type: 'directory' },
    });
    expect(await loadAssets(fs, ROOTS.s3, { match: '*.txt', attributes: ['contentType'] })).toEqual({
      'a.txt': { type: 'file', data: Buffer.from('text'), contentType: 'text/plain' },
    });
  });

  it.each([
    [{ b: { data: '', mode: 0o600 } }, 'UNSUPPORTED'],
    [{ b: { linkTarget: 'a' } }, 'UNSUPPORTED'],
    [{ b: 1 }, 'INVALID_ARGUMENT'],
    [{ b: { content: 'x' } }, 'INVALID_ARGUMENT'],
    [{ b: { type: 'symlink' } }, 'INVALID_ARGUMENT'],
    [{ 'b/': 'data' }, 'INVALID_ARGUMENT'],
  ])('refuse %o before any change', async (assets, code) => {
    const fs = createFaker();
    expect([await codeOf(createAssets(fs, ROOTS.s3, { a: 'a', ...assets })), fs.calls]).toEqual([code, []]);
  });

  it('stay inside their directory, and are never empty for a missing one', async () => {
    const fs = createFaker();
    expect(await codeOf(createAssets(fs, '/data/', { '../a': 'a' }))).toBe('INVALID_ARGUMENT');
    expect([await textsOf(fs, '/'), await codeOf(loadAssets(fs, '/data/'))]).toEqual([{}, 'NOT_FOUND']);
  });
});

describe('embed', () => {
  const ODD = [
    '__proto__',
    'constructor',
    '"\'`${a}`',
    'back\\slash',
    'line\r\nbreak\u2028',
    '«x» $& $1',
    '\ufeffbom\u202e',
    '😀\u{e0001}',
    '<!--',
    '1',
  ];
  const odd = Object.fromEntries(ODD.map((name) => [name, { type: 'file', data: Buffer.from(name), mode: 0o644 }]));
  const tree = {
    ...TREE,
    ...odd,
    '*': TREE.bin,
    '*/*': TREE.noise,
    'not utf-8': { type: 'file', data: Buffer.of(0xed, 0xa0, 0x80), mode: 0o644 },
  };

  it('gives modules that compile strictly and hold every name and byte', async () => {
    const [fs, dir] = [createFaker(), tempDir()];
    await createAssets(fs, '/tree', tree);
    await fs.create('/nothing/');
    mkdirSync(join(dir, 'node_modules'));
    symlinkSync(resolve('.'), join(dir, 'node_modules/afs-ts'));
    symlinkSync(resolve('node_modules/@types'), join(dir, 'node_modules/@types'));
    const sources = {
      'static.mts': await embed(fs, '/tree'),
      'loader.mts': await embed(fs, '/tree', { loader: true }),
      'empty.mts': await embed(fs, '/nothing', { loader: true }),
      'use.mts': `import { type AssetPath, assets } from './static.mjs';
        export const text: string = assets['bin/run'].data.toString() + assets.latest.linkTarget;
        // @ts-expect-error
        export const missing: AssetPath = 'missing';`,
    };
    for (const [name, source] of Object.entries(sources)) writeFileSync(join(dir, name), source);
    writeFileSync(join(dir, 'plain.mjs'), await embed(fs, '/tree', { loader: true, language: 'js' }));
    const flags =
      '--strict --noUnusedLocals --exactOptionalPropertyTypes --skipLibCheck --module nodenext --target es2023 --types node';
    execFileSync(resolve('node_modules/.bin/tsc'), [...flags.split(' '), ...Object.keys(sources)], {
      cwd: dir,
      stdio: 'inherit',
    });

    const entries = (assets) => new Map(Object.entries(assets));
    expect(entries((await import(join(dir, 'static.mjs'))).assets)).toEqual(entries(tree));
    for (const name of ['loader.mjs', 'plain.mjs']) {
      const [{ load }, target] = [await import(join(dir, name)), createFaker()];
      await load(target);
      expect(entries(await loadAssets(target, 'mem://localhost/'))).toEqual(entries(tree));
      await load(target, ROOTS.s3);
      expect(`${await target.download(`${ROOTS.s3}bin/run`)}`).toBe('#!/bin/sh\n');
    }
  });

  it('runs as a command, which leaves its own output out', async () => {
    const dir = tempDir();
    await createAssets(createService(), dir, { 'a.txt': 'text', 'b.log': 'log' });
    const [first, second] = [await afs(['embed', dir, '--exclude', '*.log']), join(dir, 'assets.mjs')];
    expect([first.status, /"a.txt".*Buffer.from\("text"\)/.test(first.stdout), first.stdout.includes('b.log')]).toEqual(
      [0, true, false],
    );
    writeFileSync(second, 'an earlier version');
    expect((await afs(['embed', dir, '--loader', '-o', second])).status).toBe(0);
    const module = await import(second);
    expect([Object.keys(module.assets), typeof module.load]).toEqual([['a.txt', 'b.log'], 'function']);
    expect((await afs(['embed', join(dir, 'missing'), '-o', second])).status).toBe(1);
    expect(readFileSync(second, 'utf8')).toContain('b.log');
  });
});
