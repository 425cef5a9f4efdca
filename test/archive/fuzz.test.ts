// Damaged input must end in an error of ours, after a bounded output, in pieces of a bounded size.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CODECS } from '../../managers/archive/codecs/index.js';
import { DECODERS } from '../../managers/archive/zip/methods.js';
import { chunked } from '../modifiers/support.js';
import { noise } from '../support/files.js';
import { installed } from '../support/servers.js';
import { hasTools, MIB, workspace } from './support.js';

const text = readFileSync(new URL('../../LICENSE', import.meta.url)).subarray(0, 3000);
const content = Buffer.concat([text, noise(200), Buffer.alloc(500, 'ab'), text.subarray(500, 1500)]);
/** Where a caller's limit on expansion would stop it. */
const LIMIT = 32 * MIB;

const file = (name, script) => ({
  make: ({ at, sh }) => {
    sh(script);
    return readFileSync(at('packed'));
  },
  decode: CODECS.find((codec) => codec.name === name).decode,
});
const zipped = (method, flag) => ({
  make: ({ at, sh }) => {
    sh(`7zz a -tzip -mm=${flag} a.zip content`);
    const zip = readFileSync(at('a.zip'));
    return zip.subarray(30 + zip.readUInt16LE(26) + zip.readUInt16LE(28)).subarray(0, zip.readUInt32LE(18));
  },
  decode: (body) => DECODERS[method](body, content.length),
});

// Checksums are left out where they can be, so that damage gets as far as it can.
const FORMATS = {
  bzip2: file('bzip2', 'bzip2 -1 < content > packed'),
  xz: file('xz', 'xz --check=none --arm64 --x86 --lzma2=preset=0 < content > packed'),
  zstd: file('zstd', 'zstd -19 --no-check --zstd=wlog=12 < content > packed'),
  lz4: file('lz4', 'lz4 -B4 -BD --no-frame-crc < content > packed'),
  'legacy lz4': file('lz4', 'lz4 -l < content > packed'),
  lzma: file('lzma', 'xz --format=lzma -0 < content > packed'),
  lzip: file('lzip', 'bsdtar --format raw --lzip --options compression-level=0 -cf packed content'),
  compress: file('compress', 'bsdtar --format raw -Z -cf packed content'),
  'deflate64 in a zip': zipped(9, 'Deflate64'),
  'LZMA in a zip': zipped(14, 'LZMA'),
  'LZMA without an end mark in a zip': zipped(14, 'LZMA:eos=off'),
};

const place = fc.oneof(fc.nat(60), fc.nat());
const patch = fc.oneof(
  fc.uint8Array({ maxLength: 3 }),
  fc.uint8Array({ minLength: 20, maxLength: 200 }),
  fc.tuple(fc.nat(300), fc.constantFrom(0, 0xff)).map(([length, byte]) => Buffer.alloc(length, byte)),
);
const edits = fc.array(fc.tuple(place, patch, fc.constantFrom('replace', 'replace', 'insert', 'cut')), {
  minLength: 1,
  maxLength: 3,
});

function edit(bytes, [position, added, kind]) {
  const at = position % (bytes.length + 1);
  const rest = { replace: at + added.length, insert: at, cut: bytes.length }[kind];
  return Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(rest)]);
}

describe.skipIf(!hasTools || !['bzip2', 'xz', 'zstd', 'lz4'].every(installed))('a decoder', () => {
  it.each(Object.entries(FORMATS))('survives damaged %s', async (_, { make, decode }) => {
    const space = workspace();
    space.put('content', content);
    const packed = make(space);
    const outcomeOf = async (bytes) => {
      const pieces = [];
      let total = 0;
      for await (const piece of await decode(chunked(bytes, [1, 700]))) {
        expect(piece.length).toBeLessThanOrEqual(8 * MIB);
        total += piece.length;
        if (total > LIMIT) break;
        if (total <= content.length + 1) pieces.push(piece);
      }
      return Buffer.concat(pieces);
    };
    expect((await outcomeOf(packed)).equals(content)).toBe(true);

    let refused = 0;
    const property = fc.asyncProperty(edits, (steps) =>
      outcomeOf(steps.reduce(edit, packed)).then(
        () => {},
        (error) => {
          // Damage can also look like a dictionary or an old variant.
          if (!['CORRUPT', 'LIMIT_EXCEEDED', 'UNSUPPORTED'].includes(error.code)) throw error;
          refused++;
        },
      ),
    );
    const numRuns = Number(process.env.AFS_TEST_RUNS ?? 150);
    await fc.assert(property, { seed: 7, numRuns });
    expect(refused).toBeGreaterThan(numRuns / 3);
  });
});
