import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { crc32c } from '@node-rs/crc32';
import * as native from '@node-rs/xxhash';
import { expect, it, onTestFinished, vi } from 'vitest';
import * as portable from '../../managers/common/xxhash.js';
import { noise, tempDir } from '../support/files.js';

/** Runs a module in a process where no add-on finds its binary. It throws if the process fails. */
function withoutBinaries(script) {
  const env = { ...process.env, NAPI_RS_NATIVE_LIBRARY_PATH: `${tempDir()}/missing.node` };
  return execFileSync(process.execPath, ['--input-type=module', '-e', script], { env, encoding: 'utf8' }).trim();
}

it('goes on after a gs:// error without the binary for CRCs', () => {
  const script = `import { createService } from 'afs-ts';
    const fs = createService({ retries: 0, gs: { endpoint: 'http://127.0.0.1:1', anonymous: true } });
    await fs.upload('gs://bucket/a', 'x').catch(({ code }) => console.log(code));`;
  expect(withoutBinaries(script)).toBe('UNAVAILABLE');
});

it('checks an lz4 without the binary for its hash', () => {
  const dir = tempDir();
  writeFileSync(`${dir}/good.lz4`, Buffer.from('04224d186440a700000000055dcc02', 'hex'));
  writeFileSync(`${dir}/bad.lz4`, Buffer.from('04224d186440a700000000055dcc03', 'hex'));
  const script = `import { createService } from 'afs-ts';
    for (const name of ['good', 'bad'])
      await createService().copy('${dir}/' + name + '.lz4', '${dir}/', { extract: true })
        .then(({ files }) => console.log(files), ({ code }) => console.log(code));`;
  expect(withoutBinaries(script)).toBe('1\nCORRUPT');
});

it.each([
  ['XXH32', native.Xxh32, portable.Xxh32],
  ['XXH64', native.Xxh64, portable.Xxh64],
])('computes the %s that the add-on does, however the input is cut', (_, Theirs, Ours) => {
  const data = noise(5000);
  for (const size of [...Array(100).keys(), 5000]) {
    const expected = new Theirs().update(data.subarray(0, size)).digest();
    for (const step of [1, 7, 33, 5000]) {
      const hash = new Ours();
      for (let at = 0; at < size; at += step) hash.update(data.subarray(at, Math.min(at + step, size)));
      expect(hash.digest()).toBe(expected);
    }
  }
});

it('computes the CRC32C that the add-on does', async () => {
  vi.doMock('../../managers/common/add-ons.js', () => ({ crcAddOn: () => undefined }));
  onTestFinished(() => vi.doUnmock('../../managers/common/add-ons.js'));
  const { crc32c: ours } = await import('../../managers/gs/crc32c.js');
  const data = noise(10_000);
  for (const cut of [0, 1, 4097, 10_000])
    expect(ours(data.subarray(cut), ours(data.subarray(0, cut)))).toBe(crc32c(data));
});
