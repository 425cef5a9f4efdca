import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { service } from '../http/support.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { failure, faultyBucket, MIB, modelOf } from './support.js';

const PART = 5 * MIB;

function fileOf(data) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, data);
  return path;
}

describe('the parts of a local file', () => {
  it.each([2 * PART - 1, 2 * PART, 2 * PART + 1])('make up all of %i bytes, and of a range of them', async (size) => {
    const { fs } = await modelOf();
    const data = noise(size);
    const path = fileOf(data);
    await fs.copy(path, 's3://bucket/whole');
    await fs.copy(path, 's3://bucket/range', { start: 3, size: PART + 7 });
    expect(sha256(await fs.download('s3://bucket/whole'))).toBe(sha256(data));
    expect(sha256(await fs.download('s3://bucket/range'))).toBe(sha256(data.subarray(3, PART + 10)));
  });

  it('are not committed if the whole fails its checksum', async () => {
    const { fs } = await modelOf();
    const copying = fs.copy(fileOf(noise(2 * PART)), 's3://bucket/a', { checksum: `sha256:${'0'.repeat(64)}` });
    await expect(copying).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    expect(await fs.list('s3://bucket/')).toEqual([]);
  });
});

describe.skipIf(!hasServer('s3-ceph'))('the parts of a local file, on Ceph,', () => {
  const ceph = useServer('s3-ceph');

  it('go out together, though the memory limit holds only two', async () => {
    let resolve;
    const allHaveCome = new Promise((done) => (resolve = done));
    const { options, direct, url } = await faultyBucket(ceph, ({ operation, nth }) => {
      if (operation !== 'putPart') return;
      if (nth === 5) resolve();
      return allHaveCome;
    });
    const data = noise(5 * PART);
    await service({ s3: options, limits: { memory: 16 * MIB } }).copy(fileOf(data), `${url}a`);
    expect(sha256(await direct.download(`${url}a`))).toBe(sha256(data));
  });

  it('are read again for a second try, and the upload starts anew if the file has changed by then', async () => {
    const [before, after] = [noise(PART + 9, 1), noise(PART + 9, 2)];
    const path = fileOf(before);
    const { fs, direct, url, sent, unfinished } = await faultyBucket(ceph, ({ operation, nth }) => {
      if (operation !== 'putPart' || nth > 3) return;
      if (nth === 3) writeFileSync(path, after);
      return failure(500, 'InternalError');
    });
    await fs.copy(path, `${url}a`);
    expect(sha256(await direct.download(`${url}a`))).toBe(sha256(after));
    expect([sent('start').length, await unfinished()]).toEqual([2, []]);
  });
});
