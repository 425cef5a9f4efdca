import { createDeflate, gunzipSync, gzipSync, inflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { glob } from '../../matchers/index.js';
import { gunzip, gzip, only, replace, template } from '../../src/modifiers/index.js';

async function serviceWith(files) {
  const fs = createService();
  for (const [path, content] of Object.entries(files)) await fs.upload(`mem://host/${path}`, content);
  return fs;
}

describe('modifiers in the service', () => {
  it('chain on upload and on download', async () => {
    const fs = createService();
    await fs.upload('mem://host/a.gz', 'Hi ${who}', { modify: [template({ who: 'you' }), gzip({ level: 9 })] });
    expect(String(gunzipSync(await fs.download('mem://host/a.gz')))).toBe('Hi you');
    expect(String(await fs.download('mem://host/a.gz', { modify: [gunzip(), replace({ Hi: 'Bye' })] }))).toBe(
      'Bye you',
    );
  });

  it('change only what a matcher picks in a tree, with transforms too', async () => {
    const fs = await serviceWith({ 'in/d/a.txt': 'old', 'in/b.bin': 'old' });
    const modify = only(glob('d/*.txt'), replace({ old: 'newer' }), () => createDeflate());
    await fs.copy('mem://host/in', 'mem://host/out', { modify });
    expect(String(inflateSync(await fs.download('mem://host/out/d/a.txt')))).toBe('newer');
    expect(String(await fs.download('mem://host/out/b.bin'))).toBe('old');
  });

  it.each([
    ['alone', gunzip()],
    ['inside only', only(() => true, gunzip())],
  ])('name the one that fails %s, and leave the old file', async (_, failing) => {
    const fs = await serviceWith({ 'cut.gz': gzipSync('new').subarray(0, -2), out: 'old' });
    const copy = fs.copy('mem://host/cut.gz', 'mem://host/out', { modify: [failing, replace({ a: 'b' })] });
    await expect(copy).rejects.toMatchObject({ code: 'CORRUPT', message: expect.stringContaining('(gunzip)') });
    expect(String(await fs.download('mem://host/out'))).toBe('old');
  });

  it('refuse a gzip level that there is not', () => {
    expect(() => gzip({ level: 10 })).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  });
});
