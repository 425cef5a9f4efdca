import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { crc32c } from '@node-rs/crc32';
import { expect, it, onTestFinished, vi } from 'vitest';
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

it('says what is missing for lz4, and goes on', () => {
  const path = `${tempDir()}/a.tar.lz4`;
  writeFileSync(path, Buffer.from('04224d186440a700000000055dcc02', 'hex'));
  const script = `import { createService } from 'afs-ts';
    await createService().list('${path}/tar://localhost/').catch((error) => console.log(error.code, error.message));`;
  expect(withoutBinaries(script)).toMatch(/^UNSUPPORTED .*@node-rs\/xxhash/);
});

it('computes the CRC32C that the add-on does', async () => {
  vi.doMock('../../managers/common/add-ons.js', () => ({ crcAddOn: () => undefined }));
  onTestFinished(() => vi.doUnmock('../../managers/common/add-ons.js'));
  const { crc32c: ours } = await import('../../managers/gs/crc32c.js');
  const data = noise(10_000);
  for (const cut of [0, 1, 4097, 10_000])
    expect(ours(data.subarray(cut), ours(data.subarray(0, cut)))).toBe(crc32c(data));
});
