import { expect, it } from 'vitest';
import { createService } from '../../core.js';
import { archiveStore } from '../../managers/archive/store.js';
import { memStore } from '../../managers/mem/index.js';

const ENTRY = 'mem://test/a.zip/zip://localhost/a.txt';

it('has the stores that are named, and no others', async () => {
  const fs = createService({ stores: [memStore, archiveStore], retries: 0 });
  await fs.upload(ENTRY, 'text');
  await fs.copy('mem://test/a.zip', 'mem://test/out', { extract: true, match: '*.txt' });
  expect(String(await fs.download('mem://test/out/a.txt'))).toBe('text');
  expect([ENTRY, './a', 's3://bucket/a'].map((url) => fs.supports(url))).toEqual([true, false, false]);
  await expect(fs.stat('./a')).rejects.toThrow('no manager for the scheme "file"; there are: mem');
});

it('refuses archives without their store, before any change', async () => {
  const fs = createService({ stores: [memStore] });
  await fs.upload('mem://test/a.zip', 'bytes');
  const refusal = { code: 'UNSUPPORTED', message: expect.stringContaining('afs-ts/stores/archive') };
  expect(fs.supports(ENTRY)).toBe(false);
  await expect(fs.upload(ENTRY, 'text')).rejects.toMatchObject(refusal);
  await expect(fs.move('mem://test/a.zip', ENTRY.replace('a.zip', 'b.zip'))).rejects.toMatchObject(refusal);
  await expect(fs.copy('mem://test/a.zip', 'mem://test/out', { extract: true })).rejects.toMatchObject(refusal);
  expect(await fs.list('mem://test/')).toMatchObject([{ name: 'a.zip', size: 5 }]);
});

it.each([[undefined], [{}], [{ stores: memStore }], [{ stores: ['s3'] }], [{ stores: [{ memStore }] }]])(
  'says what "stores" takes, given %o',
  (options) => expect(() => createService(options)).toThrow('option "stores" must be a list of stores'),
);
