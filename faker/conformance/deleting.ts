import assert from 'node:assert/strict';
import { check, deleting, lacking, listing } from './case.js';
import { rejects } from './helpers.js';

export const deleteCases = [
  check('deletes one file', [deleting], async (store) => {
    await store.put({ a: '1', ab: '2' });
    await store.fs.delete(store.at('a'));
    await store.holds({ ab: '2' });
  }),

  check('takes deleting what is missing for success', [deleting], async (store) => {
    await store.put({ a: '1' });
    await store.fs.delete(store.at('missing'));
    await store.fs.delete(store.at('no/such/file'), { recursive: true });
    await store.holds({ a: '1' });
  }),

  check('deletes an empty directory', [listing, deleting], async (store) => {
    await store.fs.create(store.at('d'), { directory: true });
    await store.fs.delete(store.at('d'));
    assert.equal(await store.fs.exists(store.at('d')), false);
  }),

  check('deletes a directory that has files only when recursive', [listing, deleting], async (store) => {
    const files = { 'd/a': '1', 'd/e/b': '2', other: '3' };
    await store.put(files);
    await rejects(store.fs.delete(store.at('d')), 'PRECONDITION_FAILED');
    await store.holds(files);
    await store.fs.delete(store.at('d'), { recursive: true });
    assert.equal(await store.fs.exists(store.at('d')), false);
    await store.holds({ other: '3' });
  }),

  check('does not delete a file that is named as a directory', [listing, deleting], async (store) => {
    await store.put({ a: 'kept' });
    await store.fs.delete(store.at('a/'), { recursive: true });
    await store.holds({ a: 'kept' });
  }),

  check('deletes only what matches', [listing, deleting], async (store) => {
    await store.put({ 'd/a.tmp': '1', 'd/e/b.tmp': '2', 'd/e/c': '3' });
    await store.fs.delete(store.at('d'), { recursive: true, match: ({ name }) => name.endsWith('.tmp') });
    await store.holds({ 'd/e/c': '3' });
  }),

  check('deletes nothing in a dry run', [deleting], async (store) => {
    await store.put({ a: 'kept' });
    await store.fs.delete(store.at('a'), { dryRun: true });
    await store.holds({ a: 'kept' });
  }),

  check('refuses to delete or move where it cannot delete', [lacking(deleting, 'deletion')], async (store) => {
    await store.put({ a: 'kept' });
    await rejects(store.fs.delete(store.at('a')), 'UNSUPPORTED');
    await rejects(store.fs.move(store.at('a'), store.at('b')), 'UNSUPPORTED');
    await store.holds({ a: 'kept' });
  }),
];
