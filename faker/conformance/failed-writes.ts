import assert from 'node:assert/strict';
import { finished } from 'node:stream/promises';
import type { Body } from '../../src/core/object.js';
import { type Case, check, listing } from './case.js';
import { assertBytes, inPieces, noise, rejects } from './helpers.js';
import type { Store } from './store.js';

async function* failingAfter(data: Buffer): Body {
  yield* inPieces(data);
  throw new Error('the source broke');
}

/** `fail` is tried on a file that is there and on a new name, with little data and with several parts. */
function changesNothing(when: string, fail: (store: Store, url: string, data: Buffer) => Promise<unknown>): Case {
  return check(`changes nothing when ${when}`, [], async (store) => {
    await store.put({ old: 'kept' });
    await fail(store, store.at('old'), noise(100));
    await fail(store, store.at('new'), noise(100));
    await fail(store, store.at('old'), noise(store.largeSize));
    await store.holds({ old: 'kept' });
  });
}

export const failedWriteCases = [
  changesNothing('the source fails', async ({ fs, partSize }, url, data) => {
    const error = await rejects(fs.upload(url, failingAfter(data), { partSize }), 'UNKNOWN');
    assert.match(error.message, /the source broke/);
  }),

  changesNothing('the source fails behind a modifier', ({ fs, partSize }, url, data) => {
    const modify = async function* (body: Body) {
      yield* body;
    };
    return rejects(fs.upload(url, failingAfter(data), { partSize, modify }), 'UNKNOWN');
  }),

  changesNothing('a write is aborted', ({ fs, partSize }, url, data) => {
    const controller = new AbortController();
    const abortingAtEnd = async function* () {
      yield* inPieces(data);
      controller.abort();
    };
    return rejects(fs.upload(url, abortingAtEnd(), { partSize, signal: controller.signal }), 'ABORTED');
  }),

  changesNothing('a writer is destroyed', async ({ fs, partSize }, url, data) => {
    const writer = fs.writer(url, { partSize });
    const closed = assert.rejects(finished(writer));
    await new Promise((resolve) => writer.write(data, resolve));
    writer.destroy();
    await closed;
  }),

  changesNothing('the checksum is wrong', ({ fs, partSize }, url, data) => {
    const checksum = `sha256:${'0'.repeat(64)}`;
    return rejects(fs.upload(url, inPieces(data), { partSize, checksum }), 'CHECKSUM_MISMATCH');
  }),

  changesNothing('a stream is shorter than was said', ({ fs, partSize }, url, data) =>
    rejects(fs.upload(url, inPieces(data), { partSize, size: data.length + 1 }), 'INVALID_ARGUMENT'),
  ),

  check('leaves no directory that it made for a failed write', [listing], async (store) => {
    await store.put({ old: 'kept' });
    const upload = store.fs.upload(store.at('x/y/a'), failingAfter(noise(store.largeSize)), {
      partSize: store.partSize,
    });
    await rejects(upload, 'UNKNOWN');
    assert.equal(await store.fs.exists(store.at('x')), false);
  }),

  check('shows the old content until a write is committed', [], async (store) => {
    await store.put({ a: 'old' });
    const data = noise(store.largeSize);
    const lookingBeforeEnd = async function* () {
      yield* inPieces(data);
      assertBytes(await store.fs.download(store.at('a')), 'old');
    };
    await store.fs.upload(store.at('a'), lookingBeforeEnd(), { partSize: store.partSize });
    await store.holds({ a: data });
  }),
];
