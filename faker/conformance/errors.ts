import assert from 'node:assert/strict';
import { check, lacking, listing, need, realDirectories } from './case.js';
import { rejects } from './helpers.js';

const signing = need((can) => can.sign, 'the store cannot sign URLs');

export const errorCases = [
  check('says which file is missing, and in which call', [], async (store) => {
    await store.put({ a: 'content' });
    const url = store.at('missing');
    for (const operation of ['stat', 'openURL', 'download'] as const) {
      const error = await rejects(store.fs[operation](url), 'NOT_FOUND');
      assert.deepEqual([error.operation, error.retryable], [operation, false]);
      assert.match(error.url ?? '', /\/missing(\?|$)/);
      assert.ok(error.message.includes(error.url ?? ''), `the message names no URL: ${error.message}`);
    }
  }),

  check('finds nothing under a file', [], async (store) => {
    await store.put({ a: 'content' });
    await rejects(store.fs.stat(store.at('a/b')), 'NOT_FOUND');
    await rejects(store.fs.download(store.at('a/b')), 'NOT_FOUND');
  }),

  check('does not list a missing directory as an empty one', [listing], async (store) => {
    await store.put({ a: 'content' });
    await rejects(store.fs.list(store.at('missing')), 'NOT_FOUND');
    await rejects(store.fs.list(store.at('missing/'), { recursive: true }), 'NOT_FOUND');
  }),

  check('makes nothing of a missing source', [], async (store) => {
    await store.put({ a: 'kept' });
    await rejects(store.fs.copy(store.at('missing'), store.at('a')), 'NOT_FOUND');
    await rejects(store.fs.copy(store.at('missing'), store.at('b')), 'NOT_FOUND');
    await store.holds({ a: 'kept' });
  }),

  check('does not read a directory as a file', [realDirectories], async (store) => {
    await store.put({ 'd/a': 'content' });
    await rejects(store.fs.download(store.at('d')), 'INVALID_ARGUMENT');
    await rejects(store.fs.openURL(store.at('d/')), 'INVALID_ARGUMENT');
  }),

  check('does not write a file to the URL of a directory', [], async (store) => {
    await rejects(store.fs.upload(store.at('d/'), 'content'), 'INVALID_ARGUMENT');
    await store.holds({});
  }),

  check('does nothing once the signal has aborted', [], async (store) => {
    await store.put({ a: 'kept' });
    const options = { signal: AbortSignal.abort() };
    await rejects(store.fs.exists(store.at('a'), options), 'ABORTED');
    await rejects(store.fs.download(store.at('a'), options), 'ABORTED');
    await rejects(store.fs.upload(store.at('a'), 'new', options), 'ABORTED');
    await rejects(store.fs.copy(store.at('a'), store.at('b'), options), 'ABORTED');
    await store.holds({ a: 'kept' });
  }),

  check('refuses to sign where it cannot', [lacking(signing, 'signed URLs')], async (store) => {
    await rejects(store.fs.sign(store.at('a')), 'UNSUPPORTED');
  }),
];
