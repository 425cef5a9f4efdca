// The paths that go round archiver or the read engine must give their bytes.
import { appendFileSync, readFileSync } from 'node:fs';
import { ZipArchive } from 'archiver';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { pack } from '../../managers/archive/pack.js';
import { packEntries } from '../../managers/archive/tar/pack-entry.js';
import { plainHeader } from '../../managers/archive/tar/plain-header.js';
import { Label } from '../../managers/archive/zip/label.js';
import { packHeld } from '../../managers/archive/zip/pack-held.js';
import { collect } from '../../src/stream/body.js';
import { noise } from '../support/files.js';
import { workspace } from './support.js';

const NONE = Buffer.alloc(0);
const entries = fc
  .record({
    type: fc.constantFrom('file', 'file', 'directory', 'symlink'),
    mode: fc.integer({ min: 0, max: 0o7777 }),
    modified: fc.date({ min: new Date('1975'), max: new Date('2050'), noInvalidDate: true }),
    size: fc.oneof(fc.nat(100), fc.nat(40_000)),
    period: fc.integer({ min: 1, max: 5000 }),
  })
  .map(({ size, period, ...entry }) => {
    const content = entry.type === 'file' ? Buffer.alloc(size, noise(period)) : NONE;
    return { ...entry, content, size: content.length, linkTarget: entry.type === 'symlink' ? 'target' : undefined };
  });

it('writes the header of a plain tar entry as archiver does', async () => {
  const names = fc.stringMatching(/^(\.\/)?[ -.0-~]{1,50}(\/[ -.0-~]{1,60})?$/, { size: 'max' });
  let plain = 0;
  const agrees = fc.asyncProperty(entries, names, async (entry, name) => {
    const header = plainHeader({ ...entry, name });
    if (!header) return;
    plain++;
    expect(header).toEqual((await collect(packEntries([{ ...entry, name }], new Set()))).subarray(0, 512));
  });
  await fc.assert(agrees, { seed: 1, numRuns: 300 });
  expect(plain).toBeGreaterThan(80);
});

it('packs a zip entry in memory as archiver does', async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('TZ', 'America/St_Johns');
  const agrees = fc.asyncProperty(
    entries,
    fc.boolean(),
    fc.integer({ min: 1, max: 9 }),
    async (drawn, reproducible, level) => {
      // This name gets no extra field, and is always stored, so the content is packed under another.
      const entry = { ...drawn, path: 'mimetype' };
      const { header, data, measures, isStored } = await packHeld({ ...entry, path: 'a' }, entry.content, {
        reproducible,
        level,
      });
      const label = new Label(entry, header, NONE, false);
      const before = label.header(isStored ? measures : undefined);
      const ours = Buffer.concat([before, data, label.descriptor(measures), label.record(measures, 0)]);

      const { type, mode, modified: date, linkTarget: linkname, content } = entry;
      const input = { content, data: { name: entry.path, type, mode, date, linkname, store: isStored } };
      const theirs = await collect(pack(new ZipArchive({ forceLocalTime: !reproducible, zlib: { level } }), [input]));
      // We mark every name as UTF-8.
      for (const flags of [7, theirs.readUInt32LE(theirs.length - 6) + 9]) theirs[flags] |= 8;
      expect(ours.toString('hex')).toBe(theirs.subarray(0, -22).toString('hex'));
    },
  );
  await fc.assert(agrees, { seed: 1, numRuns: 150 });
});

it('reads small local files as the read engine does', async () => {
  const { fs, at, put, url } = workspace();
  const sizes = fc.sample(fc.oneof(fc.nat(3), fc.nat(300_000)), { seed: 1, numRuns: 30 });
  for (const [index, size] of sizes.entries()) put(`src/${index}`, noise(size, index));
  await fs.copy(at('src'), url('short.tar'), { reproducible: true });
  await fs.copy(at('src'), url('usual.tar'), { reproducible: true, bandwidth: 2 ** 40 });
  expect(readFileSync(at('short.tar')).equals(readFileSync(at('usual.tar')))).toBe(true);
});

it('packs a file as it is now, if it has changed since it was listed', async () => {
  const { fs, at, put, url, text } = workspace();
  put('src/a', 'listed');
  const objects = await fs.list(at('src'));
  appendFileSync(at('src/a'), ', and more');
  await fs.copy(at('src'), url('a.zip'), { objects });
  expect(await text(url('a.zip', 'a'))).toBe('listed, and more');
});
