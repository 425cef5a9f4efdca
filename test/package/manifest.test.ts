import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { lookup, types } from 'mime-types';
import { expect, it } from 'vitest';
import { StorageError } from '../../index.js';
import { BUILT_IN_STORES } from '../../managers/index.js';
import { contentTypeOf } from '../../src/core/content-type.js';

const { exports, typesVersions } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, target]) => target.default);
const commonJs = (path) => path.replace('dist/', 'dist/cjs/');

it.each(entries)('gives %s as one ES module to all but those that cannot load it', (_, target) => {
  const esm = target.default;
  const expected = { module: esm, 'module-sync': esm, require: commonJs(esm), default: esm };
  expect(Object.entries(target)).toEqual(Object.entries(expected));
});

it("lists each entry's types for a TypeScript that does not read exports", () => {
  const typesOf = ([path, target]) => [path.slice(2), [commonJs(target.default).slice(2).replace(/js$/, 'd.ts')]];
  expect(typesVersions).toEqual({ '*': Object.fromEntries(entries.filter(([path]) => path !== '.').map(typesOf)) });
});

it('has an entry for each built-in store', async () => {
  for (const { key } of BUILT_IN_STORES)
    expect(await import(resolve(exports[`./stores/${key}`].default))).toMatchObject({ [`${key}Store`]: { key } });
});

it('knows the errors of another copy of the package, and no others', () => {
  const { StorageError: Other } = createRequire(import.meta.url)('../../dist/cjs/index.js');
  class Special extends StorageError {}
  const lookalike = Object.assign(new Error(), { name: 'StorageError', code: 'UNKNOWN' });
  const values = [new Special('UNKNOWN', ''), new Other('UNKNOWN', ''), lookalike, 'text', null, undefined];
  expect(Other).not.toBe(StorageError);
  expect(values.map((value) => value instanceof StorageError)).toEqual([true, true, false, false, false, false]);
  expect(values.map((value) => value instanceof Special)).toEqual([true, false, false, false, false, false]);
});

it('packs the whole table of media types, and reads it as mime-types does', async () => {
  expect({ ...(await import('../../dist/chunks/_media-types.js')).types }).toEqual({ ...types });
  for (const name of ['a.PNG', '.json', 'a.tar.gz', 'a.', '..', 'a.constructor', 'a.unknown'])
    expect(await contentTypeOf(name)).toBe(lookup(name) || undefined);
  expect(await contentTypeOf('json')).toBeUndefined();
});
