import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import zlib, { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CODECS } from '../../managers/archive/codecs/index.js';
import { hasNativeZstd } from '../../managers/archive/codecs/zstd/native.js';
import { StorageError } from '../../src/core/errors.js';
import { encodeGzip } from '../../src/modifiers/gzip-codec.js';
import { chunked, collect } from '../modifiers/support.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';

const MIB = 2 ** 20;

/** Each codec is named as its tool is. */
const SETTINGS = {
  gzip: ['-1', '-9', '--rsyncable'],
  bzip2: ['-1', '-9'],
  xz: [
    '-0',
    '-6e',
    '-1 --check=none',
    '-1 --check=crc32',
    '-1 --check=sha256',
    '-1 -T2 --block-size=100KiB',
    '--lzma2=preset=1,dict=4KiB,lc=0,lp=4,pb=0',
    '--lzma2=preset=1,lc=4,lp=0,pb=4',
  ],
  zstd: ['--fast=5', '-1', '-7 --no-check', '-19', '--long=27', '--zstd=wlog=10', '--target-compressed-block-size=500'],
  lz4: ['-1', '-9', '-B4 -BD', '-B5 -BX --no-frame-crc', '-l'],
};

function run(command, input) {
  const [tool, ...flags] = command.split(' ');
  return execFileSync(tool, [...flags, '-c', '-q'], { input, stdio: 'pipe', maxBuffer: 256 * MIB });
}

function compressFile(command, content) {
  const file = join(tempDir(), 'content');
  writeFileSync(file, content);
  const [tool, ...flags] = command.split(' ');
  return execFileSync(tool, [...flags, '-c', '-q', file], { maxBuffer: 256 * MIB });
}

const words = readFileSync(new URL('../../LICENSE', import.meta.url), 'utf8').split(' ');
const phrases = [...new Uint16Array(Uint8Array.from(noise(12_000)).buffer)].map((n) =>
  words.slice(n % 1500, (n % 1500) + 1 + (n % 17)).join(' '),
);
const text = Buffer.from(phrases.join(' ')).subarray(0, 150_000);
const mixed = Buffer.concat([
  text,
  noise(140_000),
  Buffer.alloc(300_000, 7),
  noise(150_000, 2).map((byte) => byte & 7),
  Buffer.from([...noise(3000, 3)].map((byte, i) => 'ab'[i % 2].repeat(byte + (i % 7))).join('')),
  text,
]);
const small = text.subarray(0, 700);

const codecNamed = (name) => CODECS.find((codec) => codec.name === name);
const failure = (code, words = '') => ({ code, message: expect.stringContaining(words) });

describe.each(CODECS.filter(({ name }) => name in SETTINGS))('$name', (codec) => {
  const decode = (bytes, size = 65_536) => collect(codec.decode(chunked(bytes, [size])));
  const compress = (content) => run(`${codec.name} -1`, content);
  const test = it.skipIf(!installed(codec.name));

  test.each(SETTINGS[codec.name])('reads what the tool writes with %s', async (flags) => {
    for (const content of [mixed, small, Buffer.from('a'), Buffer.alloc(0)]) {
      const packed = run(`${codec.name} ${flags}`, content);
      expect(CODECS.find((each) => each.matches(packed))).toBe(codec);
      expect(sha256(await decode(packed))).toBe(sha256(content));
    }
  });

  test('does not claim text that starts like its signature', () => {
    expect(codec.matches(Buffer.from('BZh9 notes.txt'))).toBe(false);
    expect(codec.matches(new Uint8Array())).toBe(false);
  });

  test.each([1, 7, 65_536])('reads concatenated members and trailing zeros, in chunks of %i', async (size) => {
    const packed = Buffer.concat([compress(small), compress(''), compress('end'), Buffer.alloc(1021)]);
    expect(String(await decode(packed, size))).toBe(`${small}end`);
  });

  test.each([1, 65_536])('refuses other trailing data, in chunks of %i', async (size) => {
    const packed = compress(small);
    const tails = ['x', 'some trailing words', '\0\0\0\0x', Buffer.concat([Buffer.alloc(3), packed])];
    for (const tail of [...tails, packed.subarray(0, 1), packed.subarray(0, 12)]) {
      await expect(decode(Buffer.concat([packed, Buffer.from(tail)]), size)).rejects.toMatchObject(failure('CORRUPT'));
    }
  });

  test('reports a cut at any byte', async () => {
    const packed = compress(small);
    for (let length = 0; length < packed.length; length++) {
      await expect(decode(packed.subarray(0, length)), `at ${length}`).rejects.toMatchObject(failure('CORRUPT'));
    }
  });

  test('gives the right bytes or an error, whichever bit is flipped', async () => {
    const content = Buffer.concat([small.subarray(0, 100), small.subarray(20, 50), noise(8)]);
    const packed = compress(content);
    for (let bit = 0; bit < packed.length * 8; bit++) {
      const damaged = Buffer.from(packed);
      damaged[bit >> 3] ^= 1 << (bit & 7);
      const outcome = await decode(damaged).catch((error) => error);
      expect(outcome instanceof StorageError || content.equals(outcome), `bit ${bit}`).toBe(true);
    }
  });

  test('gives the right bytes or an error after random damage', async () => {
    const content = text.subarray(0, 20_000);
    const packed = run(`${codec.name} -6`, content);
    const place = fc.oneof(fc.nat(120), fc.nat(packed.length - 1));
    const edit = fc.tuple(place, fc.nat(3), fc.uint8Array({ maxLength: 3 }));
    const property = fc.asyncProperty(fc.array(edit, { minLength: 1, maxLength: 3 }), async (edits) => {
      const damaged = edits.reduce(
        (bytes, [at, cut, added]) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]),
        packed,
      );
      const outcome = await decode(damaged, 1000).catch((error) => error);
      return outcome instanceof StorageError || content.equals(outcome);
    });
    await fc.assert(property, { seed: 4, numRuns: 200 });
  });

  test("passes on the source's own error, also one that comes after the last byte", async () => {
    const packed = compress(small);
    const error = new Error('the disk is gone');
    for (const length of [0, 100, packed.length]) {
      const source = async function* () {
        yield packed.subarray(0, length);
        throw error;
      };
      await expect(collect(codec.decode(source()))).rejects.toBe(error);
    }
  });

  test('gives a bomb piece by piece, reads no further than it must, and releases the source', async () => {
    const member = compress(Buffer.alloc(24 * MIB));
    const chunk = Buffer.concat(Array(Math.ceil(100_000 / member.length)).fill(member));
    const source = { chunks: 0, released: false };
    const endless = async function* () {
      try {
        for (; ; source.chunks++) yield chunk;
      } finally {
        source.released = true;
      }
    };
    let total = 0;
    for await (const piece of codec.decode(endless())) {
      expect(piece.length).toBeLessThanOrEqual(4 * MIB);
      total += piece.length;
      if (total > 16 * MIB) break;
    }
    expect(source).toEqual({ chunks: 0, released: true });
  });

  test('releases the source when the data is damaged', async () => {
    const source = chunked(noise(200_000), [1000]);
    await expect(collect(codec.decode(source))).rejects.toMatchObject(failure('CORRUPT'));
    expect(await source.next()).toEqual({ done: true, value: undefined });
  });

  test('runs several streams in turns, and lets the event loop run', async () => {
    const contents = [1, 2, 3].map((seed) => Buffer.concat([noise(1000, seed), mixed]));
    const streams = contents.map((content) => codec.decode(chunked(compress(content), [9000])));
    const pieces = contents.map(() => []);
    for (let more = true; more; ) {
      more = false;
      for (const [i, stream] of streams.entries()) {
        const { done, value } = await stream.next();
        if (!done) pieces[i].push(value);
        more ||= !done;
      }
    }
    expect(pieces.map((each) => sha256(Buffer.concat(each)))).toEqual(contents.map(sha256));

    const member = compress('');
    let turned = false;
    setImmediate(() => {
      turned = true;
    });
    const untilTurned = async function* () {
      for (let i = 0; i < 100_000 && !turned; i++) yield member;
    };
    await collect(codec.decode(untilTurned()));
    expect(turned).toBe(true);
  });
});

describe.skipIf(!['gzip', 'xz', 'zstd', 'pzstd', 'lz4'].every(installed))('single formats', () => {
  const decode = (name, bytes) => collect(codecNamed(name).decode(chunked(bytes, [65_536])));

  it('writes gzip with no time or platform, the same however the input is cut', async () => {
    const encode = (content, sizes) => collect(encodeGzip(chunked(content, sizes)));
    for (const content of [mixed, mixed.subarray(0, 512 * 1024), Buffer.alloc(0)]) {
      const packed = await encode(content, [MIB]);
      expect(packed.toString('hex', 0, 10)).toBe('1f8b08000000000000ff');
      expect(sha256(await encode(content, [512, 70_001, 3]))).toBe(sha256(packed));
      expect(sha256(run('gzip -d', packed))).toBe(sha256(content));
    }
  });

  it.each(['xz --lzma2=preset=0,dict=64KiB', 'zstd --zstd=wlog=16', 'lz4 -B4 -BD'])(
    'follows repeats round its window: %s',
    async (command) => {
      const phrase = noise(50_000);
      const content = Buffer.concat(Array.from({ length: 150 }, (_, i) => [phrase, noise(i * 3, i)]).flat());
      expect(sha256(await decode(command.split(' ')[0], run(command, content)))).toBe(sha256(content));
    },
  );

  it('follows zstd repeats from more than 64 MiB back', async () => {
    const phrase = noise(MIB);
    const echoes = Array.from({ length: 300 }, (_, i) => phrase.subarray(i * 3001, i * 3001 + 1000 + (i % 9)));
    const content = Buffer.concat([phrase, Buffer.alloc(100 * MIB), ...echoes]);
    const packed = run('zstd -1 --long=27', content);
    expect(packed.length).toBeLessThan(MIB + 200_000);
    let crc = 0;
    for await (const piece of codecNamed('zstd').decode(chunked(packed, [MIB]))) crc = crc32(piece, crc);
    expect(crc).toBe(crc32(content));
  });

  it.each(['zstd', 'lz4 --content-size', 'gzip'])(
    'reads the sizes and names that %s notes of a file',
    async (command) => {
      for (const length of [0, 200, 300, 70_000]) {
        const content = text.subarray(0, length);
        expect(sha256(await decode(command.split(' ')[0], compressFile(command, content)))).toBe(sha256(content));
      }
    },
  );

  it('checks the declared size of a zstd frame that has no checksum', async () => {
    const packed = compressFile('zstd --no-check', 'twelve bytes');
    packed[packed.indexOf(12)] = 13;
    await expect(decode('zstd', packed)).rejects.toMatchObject(failure('CORRUPT', 'size'));
  });

  it.each(['zstd', 'lz4'])('skips skippable frames around %s frames', async (name) => {
    const skippable = Buffer.from('5e2a4d1803000000616263', 'hex');
    const packed = Buffer.concat([skippable, run(name, 'one'), skippable, run(name, 'two'), skippable]);
    expect(String(await collect(CODECS.find((each) => each.matches(packed)).decode(chunked(packed, [5]))))).toBe(
      'onetwo',
    );
    await expect(decode(name, packed.subarray(0, -1))).rejects.toMatchObject(failure('CORRUPT'));
  });

  it('reads what pzstd writes', async () => {
    expect(sha256(await decode('zstd', run('pzstd -1', mixed)))).toBe(sha256(mixed));
  });

  it('takes padding between xz streams', async () => {
    expect(String(await decode('xz', Buffer.concat([run('xz', 'a'), Buffer.alloc(8), run('xz', 'b')])))).toBe('ab');
  });

  // Opcodes of every processor, which overlap in every way, over several chunks.
  const opcodes = [
    0xe8, 0xe9, 0, 0xff, 0x48, 1, 0xeb, 0xf0, 0xf8, 0x40, 0x7f, 0x90, 0x94, 0x10, 0x50, 0xef, 0x17, 0x31,
  ];
  const jumps = noise(400_001).map((byte) => opcodes[byte & 31] ?? byte);
  const branches = ['x86', 'powerpc', 'ia64', 'arm', 'armthumb', 'sparc', 'arm64'];
  it.each([
    ...branches.flatMap((name) => [`--${name}`, `--${name}=start=4294967008`]),
    ...['--delta', '--delta=dist=256', '--delta=dist=3 --x86'],
  ])('undoes the xz filters of %s', async (flags) => {
    for (const content of [jumps, jumps.subarray(0, 3)]) {
      const packed = run(`xz ${flags} --lzma2=preset=0 --block-size=300000`, content);
      expect(sha256(await decode('xz', packed))).toBe(sha256(content));
    }
  });

  // xz has had this filter since 5.6, and 7-Zip since 24.
  it.runIf(installed('7zz') && String(execFileSync('7zz', ['i'])).includes('RISCV'))(
    'undoes the xz filter for RISC-V',
    async () => {
      const packed = execFileSync('7zz', ['a', '-txz', '-mf=RISCV', '-mx1', '-si', '-so', '-an'], { input: jumps });
      expect(sha256(await decode('xz', packed))).toBe(sha256(jumps));
    },
  );

  it("uses Node's zstd wherever there is one", () => {
    expect(hasNativeZstd).toBe('createZstdDecompress' in zlib);
  });

  it.skipIf(!installed('bsdtar')).each([
    ['lzma', 'xz --format=lzma -1 < content > packed'],
    ['lzip', 'bsdtar --format raw --lzip -cf packed content'],
    ['compress', 'bsdtar --format raw -Z -cf packed content'],
  ])('reads %s, from %s', async (name, command) => {
    const cwd = tempDir();
    for (const content of [mixed, small, Buffer.from('a')]) {
      writeFileSync(join(cwd, 'content'), content);
      execFileSync('sh', ['-c', command], { cwd });
      const packed = readFileSync(join(cwd, 'packed'));
      expect(CODECS.find((each) => each.matches(packed)).name).toBe(name);
      expect(sha256(await decode(name, packed))).toBe(sha256(content));
    }
  });

  it('names a zstd dictionary as unsupported', async () => {
    const dir = tempDir();
    writeFileSync(join(dir, 'samples'), text);
    execFileSync('zstd', ['-q', '--train', '-B1000', '--maxdict=4000', 'samples', '-o', 'words'], { cwd: dir });
    const packed = compressFile(`zstd -D ${join(dir, 'words')}`, small);
    await expect(decode('zstd', packed)).rejects.toMatchObject(failure('UNSUPPORTED', 'zstd dictionary'));
  });

  it('refuses a huge window before it takes the memory', async () => {
    const zstd = run('zstd', small);
    zstd[5] = 21 << 3;
    await expect(decode('zstd', zstd)).rejects.toMatchObject(failure('LIMIT_EXCEEDED', '2048 MiB'));
    const xz = run('xz -T1', small);
    xz[16] = 40;
    xz.writeUInt32LE(crc32(xz.subarray(12, 20)), 20);
    await expect(decode('xz', xz)).rejects.toMatchObject(failure('LIMIT_EXCEEDED', '4096 MiB'));
  });
});
