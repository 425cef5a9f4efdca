import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { setUp } from '../gs/support.js';
import { tempDir } from '../support/files.js';

const YEARS = ['-100000', '1500', '1901', '1969', '1975', '2039', '2044', '2106', '2108', '2300', '+040000'];
const TIMES = [0, -1000, 2 ** 31 * 1000, ...YEARS.map((year) => Date.parse(`${year}-06-01T01:02:03Z`))];

describe('an odd time', () => {
  it.each(['a.zip/zip://', 'a.tar/tar://', ''])('is kept by gs://bucket/%s, or clamped as declared', async (inside) => {
    const { fs } = await setUp();
    const url = `gs://bucket/${inside}file`;
    const [earliest, latest] = (await fs.capabilities(url)).timeRange ?? [-Infinity, Infinity];
    const kept = [];
    for (const time of TIMES) {
      await fs.upload(url, 'x', { modified: new Date(time) });
      kept.push((await fs.stat(url)).modified);
    }
    expect(kept).toEqual(TIMES.map((time) => new Date(Math.min(Math.max(time, earliest), latest))));
  });

  it.each(['1969', '2039', '2250'])('of %s in our tar is read by the tar program', async (year) => {
    const { fs } = await setUp();
    const [dir, modified] = [tempDir(), new Date(`${year}-06-01T01:02:03Z`)];
    await fs.upload(`${dir}/a.tar/tar://file`, 'x', { modified });
    execFileSync('tar', ['-xf', 'a.tar'], { cwd: dir, stdio: 'ignore' });
    expect(statSync(`${dir}/file`).mtime).toEqual(modified);
  });
});
