import assert from 'node:assert/strict';
import type { Modifier } from '../../src/core/object.js';
import { check, deleting, listing, realDirectories } from './case.js';
import { rejects } from './helpers.js';

export const moveCases = [
  check('moves a file, making parents', [deleting], async (store) => {
    await store.put({ a: 'content' });
    assert.equal((await store.fs.move(store.at('a'), store.at('x/y/b'))).files, 1);
    await store.holds({ 'x/y/b': 'content' });
  }),

  check('moves a file over another', [deleting], async (store) => {
    await store.put({ a: 'new', b: 'the old one' });
    await store.fs.move(store.at('a'), store.at('b'));
    await store.holds({ b: 'new' });
  }),

  check('moves a file to its name in another case', [deleting], async (store) => {
    await store.put({ 'a.bin': 'only copy' });
    await store.fs.move(store.at('a.bin'), store.at('A.bin'));
    await store.holds({ 'A.bin': 'only copy' });
  }),

  check('moves a directory to a new name', [listing, deleting], async (store) => {
    await store.put({ 'src/a': '1', 'src/d/b': '22' });
    const { files, bytes } = await store.fs.move(store.at('src'), store.at('x/dst'));
    assert.deepEqual([files, bytes], [2, 3]);
    assert.equal(await store.fs.exists(store.at('src')), false);
    await store.holds({ 'x/dst/a': '1', 'x/dst/d/b': '22' });
  }),

  check('merges a moved directory into one that has files', [listing, deleting], async (store) => {
    await store.put({ 'src/a': '1', 'src/d/b': '2', 'dst/a': 'old', 'dst/d/kept': 'kept' });
    await store.fs.move(store.at('src'), store.at('dst'));
    assert.equal(await store.fs.exists(store.at('src')), false);
    await store.holds({ 'dst/a': '1', 'dst/d/b': '2', 'dst/d/kept': 'kept' });
  }),

  check('deletes only what matched when it moves', [listing, deleting], async (store) => {
    await store.put({ 'src/a.txt': '1', 'src/d/b.txt': '2', 'src/d/c.bin': '3' });
    await store.fs.move(store.at('src'), store.at('dst'), { match: ({ name }) => name.endsWith('.txt') });
    await store.holds({ 'dst/a.txt': '1', 'dst/d/b.txt': '2', 'src/d/c.bin': '3' });
  }),

  check('keeps the source of a move that was skipped', [deleting], async (store) => {
    await store.put({ a: 'new', b: 'old' });
    assert.equal((await store.fs.move(store.at('a'), store.at('b'), { overwrite: 'never' })).skipped, 1);
    await store.holds({ a: 'new', b: 'old' });
  }),

  check('keeps the source of a move that failed', [deleting], async (store) => {
    await store.put({ a: 'only copy' });
    const modify: Modifier = async function* (body) {
      yield* body;
      throw new Error('the modifier broke');
    };
    await rejects(store.fs.move(store.at('a'), store.at('b'), { modify }), 'UNKNOWN');
    await store.holds({ a: 'only copy' });
  }),

  check('refuses to move a file onto itself', [deleting], async (store) => {
    await store.put({ 'd/a': 'only copy' });
    await rejects(store.fs.move(store.at('d/a'), store.at('d/a')), 'INVALID_ARGUMENT');
    await rejects(store.fs.move(store.at('d/a'), store.at('d/')), 'INVALID_ARGUMENT');
    await store.holds({ 'd/a': 'only copy' });
  }),

  check('refuses to move a directory onto or into itself', [listing, deleting], async (store) => {
    await store.put({ 'd/a': 'only copy' });
    for (const dest of ['d', 'd/', 'd/sub']) {
      await rejects(store.fs.move(store.at('d'), store.at(dest)), 'INVALID_ARGUMENT');
    }
    await store.holds({ 'd/a': 'only copy' });
  }),

  check('refuses to move a directory onto a file', [realDirectories, deleting], async (store) => {
    const files = { 'd/a': 'inside', f: 'file' };
    await store.put(files);
    await rejects(store.fs.move(store.at('d'), store.at('f')), 'ALREADY_EXISTS');
    await store.holds(files);
  }),
];
