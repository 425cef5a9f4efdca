// Release 0.1.0 had no store `az`, so its programs may use that name for something else.
import { resolve } from 'node:path';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService, parseUrl } from '../../index.js';

it.each(['az:x', 'AZ:box/x'])('takes %s for a local path', (path) => {
  expect(String(parseUrl(path))).toBe(String(parseUrl(resolve(path))));
  expect(parseUrl(`${path}.zip/zip://localhost/a`).container.scheme).toBe('file');
});

it.each([createService, createFaker])("gives a program's own manager its own option: case %#", async (create) => {
  const fs = create();
  fs.register('az', (options) => ({
    capabilities: { directories: 'none' },
    stat: async () => ({ type: 'file' }),
    read: async () => {
      const body = Readable.from([Buffer.from(JSON.stringify(options))]);
      return { entry: { type: 'file' }, body, offset: 0, ranged: false };
    },
  }));
  fs.init('az://Any_Name', { az: { tenant: 'one', key: 7 } });
  const seen = await fs.download('az://Any_Name/a.', { az: { sas: true, tier: 'own' } });
  expect(JSON.parse(seen)).toEqual({ tenant: 'one', key: 7, sas: true, tier: 'own' });
});
