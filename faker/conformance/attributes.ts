import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { hasCode } from '../../src/core/errors.js';
import type { Attributes } from '../../src/core/object.js';
import { check, keeping, listing, Skip } from './case.js';
import { inPieces, noise, rejects } from './helpers.js';
import type { Store } from './store.js';

const SAMPLES: Required<Attributes> = {
  mode: 0o750,
  modified: new Date('2021-03-04T05:06:08.123Z'),
  contentType: 'application/x-sample',
  contentEncoding: 'gzip',
  cacheControl: 'max-age=60',
  contentDisposition: 'attachment; filename="a b.txt"',
  contentLanguage: 'de',
  expires: new Date('2031-02-03T04:05:06Z'),
  metadata: { owner: 'team a', 'build-id': '42' },
  tags: { keep: 'one year', 'a/b': 'c+d=e' },
};
const NAMES = Object.keys(SAMPLES) as (keyof Attributes)[];

/** Valid under the sample encoding, and stored as it is. */
const CONTENT = gzipSync('content');

async function assertHas(store: Store, path: string, name: keyof Attributes): Promise<void> {
  const found = await store.fs.stat(store.at(path));
  if (name === 'modified') {
    const error = Math.abs(Number(found.modified) - Number(SAMPLES.modified));
    assert.ok(error < (store.can.timePrecision ?? 1000), `"${path}" has the time ${found.modified?.toISOString()}`);
  } else if (name === 'metadata' || name === 'tags') assert.deepEqual({ ...found[name] }, SAMPLES[name]);
  else assert.equal(found[name]?.valueOf(), SAMPLES[name].valueOf(), `"${path}" has the ${name} ${found[name]}`);
}

export const attributeCases = [
  ...NAMES.map((name) =>
    check(`keeps ${name}, or refuses it`, [], async (store) => {
      const upload = store.fs.upload(store.at('a'), CONTENT, { [name]: SAMPLES[name] });
      if (!store.can.attributes?.includes(name)) {
        await rejects(upload, 'UNSUPPORTED');
        return store.holds({});
      }
      await upload;
      await assertHas(store, 'a', name);
      await store.fs.copy(store.at('a'), store.at('b'));
      await assertHas(store, 'b', name);
      await store.holds({ a: CONTENT, b: CONTENT });
    }),
  ),

  check('keeps attributes on a write in parts, and in a copied tree', [listing], async (store) => {
    const names = store.can.attributes ?? [];
    const attributes = Object.fromEntries(names.map((name) => [name, SAMPLES[name]]));
    const data = gzipSync(noise(store.largeSize), { level: 0 });
    await store.fs.upload(store.at('src/a'), inPieces(data), { ...attributes, partSize: store.partSize });
    await store.fs.copy(store.at('src'), store.at('dst'));
    for (const name of names) {
      await assertHas(store, 'src/a', name);
      await assertHas(store, 'dst/a', name);
    }
    await store.holds({ 'src/a': data, 'dst/a': data });
  }),

  check('sets each attribute in place, and leaves the others', [], async (store) => {
    const names = store.can.attributes ?? [];
    await store.fs.upload(store.at('a'), CONTENT);
    for (const name of names) {
      await store.fs.setAttributes(store.at('a'), { [name]: SAMPLES[name] }).catch(async (error) => {
        if (name !== names[0] || !hasCode(error, 'UNSUPPORTED')) throw error;
        await store.holds({ a: CONTENT });
        throw new Skip('the store cannot change attributes');
      });
    }
    for (const name of names) await assertHas(store, 'a', name);
    for (const name of NAMES) {
      const setting = store.fs.setAttributes(store.at('missing'), { [name]: SAMPLES[name] });
      await rejects(setting, names.includes(name) ? 'NOT_FOUND' : 'UNSUPPORTED');
    }
    await store.holds({ a: CONTENT });
  }),

  check('takes the content type from the extension', [keeping('contentType')], async (store) => {
    await store.fs.upload(store.at('a.png'), 'x');
    assert.equal((await store.fs.stat(store.at('a.png'))).contentType, 'image/png');
  }),

  check('drops the metadata of a file that it replaces', [keeping('metadata')], async (store) => {
    await store.fs.upload(store.at('a'), 'old', { metadata: SAMPLES.metadata });
    await store.fs.upload(store.at('a'), 'new');
    assert.deepEqual({ ...(await store.fs.stat(store.at('a'))).metadata }, {});
  }),

  check('gives a copy the mode that is asked for', [keeping('mode')], async (store) => {
    await store.fs.upload(store.at('a'), 'content', { mode: 0o644 });
    await store.fs.copy(store.at('a'), store.at('b'), { mode: SAMPLES.mode });
    await assertHas(store, 'b', 'mode');
    assert.equal((await store.fs.stat(store.at('a'))).mode, 0o644);
  }),

  check('writes and replaces a read-only file', [keeping('mode')], async (store) => {
    await store.fs.upload(store.at('a'), 'first', { mode: 0o444 });
    await store.fs.upload(store.at('a'), 'second', { mode: 0o444 });
    assert.equal((await store.fs.stat(store.at('a'))).mode, 0o444);
    await store.holds({ a: 'second' });
  }),
];
