import assert from 'node:assert/strict';
import type { Body } from '../../src/core/object.js';
import { check, listing, prefixes, realDirectories } from './case.js';
import { collect, noise, rejects } from './helpers.js';

async function* upperCase(body: Body): Body {
  yield Buffer.from((await collect(body)).toString().toUpperCase());
}

export const copyCases = [
  check('copies a file to exactly the destination, making parents', [], async (store) => {
    await store.put({ a: 'content' });
    const result = await store.fs.copy(store.at('a'), store.at('x/y/b'));
    assert.deepEqual({ ...result }, { files: 1, bytes: 7, skipped: 0, deleted: 0 });
    await store.holds({ a: 'content', 'x/y/b': 'content' });
  }),

  check('copies a file into a destination that ends in a slash', [], async (store) => {
    await store.put({ a: 'content' });
    await store.fs.copy(store.at('a'), store.at('d/'));
    await store.holds({ a: 'content', 'd/a': 'content' });
  }),

  check('copies a file into a real directory that is there', [realDirectories], async (store) => {
    await store.put({ a: 'content', 'd/x': 'other' });
    await store.fs.copy(store.at('a'), store.at('d'));
    await store.holds({ a: 'content', 'd/a': 'content', 'd/x': 'other' });
  }),

  check('copies a file to a key that is also a prefix', [prefixes], async (store) => {
    await store.put({ a: 'content', 'd/x': 'other' });
    await store.fs.copy(store.at('a'), store.at('d'));
    await store.holds({ a: 'content', d: 'content', 'd/x': 'other' });
  }),

  check('copies empty and large files over others', [], async (store) => {
    const large = noise(store.largeSize);
    await store.put({ empty: '', large, a: 'old', b: 'old' });
    await store.fs.copy(store.at('empty'), store.at('a'));
    await store.fs.copy(store.at('large'), store.at('b'));
    await store.holds({ empty: '', large, a: '', b: large });
  }),

  check('merges a directory into the destination, the same each time', [listing], async (store) => {
    const source = { 'src/a': '1', 'src/d/b': '22' };
    await store.put({ ...source, 'dst/a': 'old', 'dst/kept': 'kept' });
    for (const [from, to] of [
      ['src', 'dst'],
      ['src', 'dst/'],
      ['src/', 'dst'],
    ] as const) {
      const { files, bytes } = await store.fs.copy(store.at(from), store.at(to));
      assert.deepEqual([files, bytes], [2, 3]);
      await store.holds({ ...source, 'dst/a': '1', 'dst/d/b': '22', 'dst/kept': 'kept' });
    }
  }),

  check('copies empty directories', [realDirectories], async (store) => {
    await store.fs.create(store.at('src/empty'), { directory: true });
    await store.fs.copy(store.at('src'), store.at('dst'));
    assert.equal((await store.fs.stat(store.at('dst/empty'))).type, 'directory');
  }),

  check('copies what matches, under new names', [listing], async (store) => {
    const source = { 'src/a.txt': '1', 'src/d/b.txt': '2', 'src/c.bin': '3' };
    await store.put(source);
    await store.fs.copy(store.at('src'), store.at('dst'), {
      match: ({ name }) => name.endsWith('.txt'),
      rename: (path) => `${path}.bak`,
    });
    await store.holds({ ...source, 'dst/a.txt.bak': '1', 'dst/d/b.txt.bak': '2' });
  }),

  check('leaves a file that is there when told never to overwrite', [], async (store) => {
    await store.put({ a: 'new', b: 'old' });
    const { files, skipped } = await store.fs.copy(store.at('a'), store.at('b'), { overwrite: 'never' });
    assert.deepEqual([files, skipped], [0, 1]);
    await store.holds({ a: 'new', b: 'old' });
  }),

  check('changes nothing in a dry run', [], async (store) => {
    await store.put({ a: 'content' });
    assert.equal((await store.fs.copy(store.at('a'), store.at('b'), { dryRun: true })).files, 1);
    await store.holds({ a: 'content' });
  }),

  check('refuses to copy a file onto itself', [], async (store) => {
    await store.put({ 'd/a': 'only copy' });
    await rejects(store.fs.copy(store.at('d/a'), store.at('d/a')), 'INVALID_ARGUMENT');
    await rejects(store.fs.copy(store.at('d/a'), store.at('d/')), 'INVALID_ARGUMENT');
    await store.holds({ 'd/a': 'only copy' });
  }),

  check('refuses to copy a directory onto or into itself', [listing], async (store) => {
    await store.put({ 'd/a': 'only copy' });
    for (const dest of ['d', 'd/', 'd/sub', 'd/sub/deeper/']) {
      await rejects(store.fs.copy(store.at('d'), store.at(dest)), 'INVALID_ARGUMENT');
    }
    assert.equal(await store.fs.exists(store.at('d/sub')), false);
    await store.fs.copy(store.at('d'), store.at('d2'));
    await store.holds({ 'd/a': 'only copy', 'd2/a': 'only copy' });
  }),

  check('edits a file in place with a modifier', [], async (store) => {
    await store.put({ a: 'quiet' });
    await store.fs.copy(store.at('a'), store.at('a'), { modify: upperCase });
    await store.holds({ a: 'QUIET' });
  }),
];
