import { chmodSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { deflateRawSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { MIB, workspace } from './support.js';

const prose = (size: number, seed: number) => Buffer.from(noise(size / 2, seed).toString('hex'));

/** Each kind of name and content that a writer treats in its own way, and more than is held in memory at once. */
function fill({ at, put }) {
  const files = {
    'META-INF/MANIFEST.MF': 'Manifest-Version: 1.0\n',
    'a:b': prose(62, 1),
    'bin/run': prose(64, 2),
    empty: '',
    'large.log': Buffer.alloc(5 * MIB, prose(50_000, 3)),
    'large.mp4': Buffer.alloc(4 * MIB + 1, 'film'),
    'largest held': Buffer.alloc(4 * MIB, prose(1000, 4)),
    [`long/${'n'.repeat(120)}`]: prose(3000, 5),
    mimetype: 'application/epub+zip',
    'naïve 日本': prose(300_000, 6),
    'noise.bin': noise(100_000, 7),
    'photo.jpg': prose(5000, 8),
    'short noise': noise(200, 9),
  };
  for (const [path, content] of Object.entries(files)) put(`src/${path}`, content);
  chmodSync(at('src/bin/run'), 0o700);
  mkdirSync(at('src/hollow'));
  symlinkSync('../empty', at('src/bin/link'));
  symlinkSync('t'.repeat(150), at('src/bin/long link'));
}

/** Deflate's bytes differ between builds of zlib. */
const hasSameZlib = sha256(deflateRawSync(prose(300_000, 6))).startsWith('375a504c3016abcd');

describe('a reproducible archive', () => {
  // Release 0.1.0 made these digests.
  it.for([
    ['a.tar', 'ab0652d2e867f8b4ea6eb0cf68ccbbdc', '751d0cf9a088711241670c71eab55482'],
    ['a.tgz', 'cce4088a804e9846de1013947cad09d1', 'abc8df92c03daaed5d5455fba84d6ad4'],
    ['a.zip', '620674af75289751411a8ed45f358aaa', 'cc959993b61c8b9f31631decbe2f0d53'],
  ])('keeps the released bytes of %s', async ([name, packed, edited], { skip }) => {
    skip(name !== 'a.tar' && !hasSameZlib, 'this Node has another zlib');
    const space = workspace();
    const { fs, at, url } = space;
    const digest = () => sha256(readFileSync(at(name))).slice(0, 32);
    fill(space);
    await fs.copy(at('src'), url(name), { reproducible: true });
    expect.soft(digest()).toBe(packed);
    await fs.delete(url(name, 'large.log'));
    await fs.upload(url(name, 'bin/run'), prose(500, 10), { reproducible: true });
    await fs.upload(url(name, 'added'), noise(500, 11), { reproducible: true });
    expect.soft(digest()).toBe(edited);
  });

  it.for([
    ['a.tar', 'old', 'cbc3088768ba6497287e8725c59536e6'],
    ['a.zip', 'old', 'd0215551b1b38874c65ba976687efcb9'],
    ['a.zip', 'mimetype', '0d333bffa10622c8b9333c344a940a43'],
  ])(
    'keeps the released bytes of large additions to %s, which starts with %s',
    async ([name, first, digest], { skip }) => {
      skip(name !== 'a.tar' && !hasSameZlib, 'this Node has another zlib');
      const { fs, at, put, url } = workspace();
      for (const n of [1, 2, 3, 4]) put(`src/${n}.jpg`, Buffer.alloc(3 * MIB, n));
      await fs.upload(url(name, first), 'old', { reproducible: true });
      await fs.copy(at('src'), url(name), { reproducible: true });
      await fs.upload(url(name, 'large.jpg'), Buffer.alloc(5 * MIB, 5), { reproducible: true });
      expect(sha256(readFileSync(at(name))).slice(0, 32)).toBe(digest);
    },
  );
});
