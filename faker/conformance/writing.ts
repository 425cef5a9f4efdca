import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { check, listing, realDirectories } from './case.js';
import { assertBytes, inPieces, noise, pathsOf, rejects, winnersOf } from './helpers.js';

export const writeCases = [
  check('describes a file that it wrote', [], async (store) => {
    const written = await store.fs.upload(store.at('d/a.txt'), 'héllo');
    const found = await store.fs.stat(store.at('d/a.txt'));
    for (const { name, type, size } of [written, found]) {
      assert.deepEqual({ name, type, size }, { name: 'a.txt', type: 'file', size: 6 });
    }
    assert.equal(written.url, found.url);
    assertBytes(await store.fs.download(written), 'héllo');
  }),

  check('says whether a file exists, without making it', [], async (store) => {
    assert.equal(await store.fs.exists(store.at('a')), false);
    await store.holds({});
    await store.fs.upload(store.at('a'), 'x');
    assert.equal(await store.fs.exists(store.at('a')), true);
  }),

  check('writes empty files', [], async (store) => {
    await store.fs.upload(store.at('text'), '');
    await store.fs.upload(store.at('stream'), inPieces(Buffer.alloc(0)));
    await store.fs.create(store.at('created'));
    assert.equal((await store.fs.stat(store.at('stream'))).size, 0);
    await store.holds({ text: '', stream: '', created: '' });
  }),

  check('writes every kind of data', [], async (store) => {
    const bytes = noise(1000);
    const kinds = {
      view: new Uint8Array([0, ...bytes, 0]).subarray(1, -1),
      blob: new Blob([bytes]),
      node: Readable.from(inPieces(bytes, 99)),
      web: new Blob([bytes]).stream(),
    };
    for (const [name, data] of Object.entries(kinds)) await store.fs.upload(store.at(name), data);
    await store.holds({ view: bytes, blob: bytes, node: bytes, web: bytes });
  }),

  check('writes a file of several parts', [], async (store) => {
    const data = noise(store.largeSize);
    const written = await store.fs.upload(store.at('large'), data, { partSize: store.partSize });
    assert.equal(written.size, data.length);
    assertBytes(await store.fs.download(written), data);
  }),

  check('writes streams of unknown length that end around a part boundary', [], async (store) => {
    const { partSize } = store;
    for (const size of [0, 1].map((extra) => (partSize ?? 65_536) + extra)) {
      const data = noise(size, size);
      assert.equal((await store.fs.upload(store.at('stream'), inPieces(data), { partSize })).size, size);
      await store.holds({ stream: data });
    }
  }),

  check('has committed when a writer finishes', [], async (store) => {
    const data = noise(store.largeSize);
    await pipeline(inPieces(data), store.fs.writer(store.at('a'), { partSize: store.partSize }));
    await store.holds({ a: data });
  }),

  check('replaces a longer file whole', [], async (store) => {
    await store.fs.upload(store.at('a'), 'the longer content');
    await store.fs.upload(store.at('a'), 'short');
    await store.holds({ a: 'short' });
  }),

  check('keeps one whole content when writes race', [], async (store) => {
    const contents = [1, 2, 3, 4].map((seed) => noise(100_000 + seed, seed));
    const writes = contents.map((content) => store.fs.upload(store.at('a'), inPieces(content, 9000)));
    const winners = await winnersOf(writes, 'PRECONDITION_FAILED', 'SOURCE_CHANGED');
    const stored = await store.fs.download(store.at('a'));
    assert.ok(winners.some((index) => contents[index]?.equals(stored)));
    await store.holds({ a: stored });
  }),

  check('does not create over a file that is there', [], async (store) => {
    await store.put({ a: 'kept' });
    await rejects(store.fs.create(store.at('a')), 'ALREADY_EXISTS');
    await store.holds({ a: 'kept' });
  }),

  check('makes an empty directory, twice over', [listing], async (store) => {
    await store.fs.create(store.at('d/e'), { directory: true });
    await store.fs.create(store.at('d/e'), { directory: true });
    assert.equal((await store.fs.stat(store.at('d/e'))).type, 'directory');
    assert.deepEqual(pathsOf(await store.fs.list(store.at('d'))), ['e']);
    assert.deepEqual(pathsOf(await store.fs.list(store.at('d/e'))), []);
  }),

  check('puts no file in place of a directory, nor the reverse', [realDirectories], async (store) => {
    const files = { 'd/x': 'inside', f: 'file' };
    await store.put(files);
    await rejects(store.fs.upload(store.at('d'), 'new'), 'ALREADY_EXISTS');
    await rejects(store.fs.upload(store.at('f/x'), 'new'), 'ALREADY_EXISTS');
    await rejects(store.fs.upload(store.at('f/x/y'), 'new'), 'ALREADY_EXISTS');
    await rejects(store.fs.create(store.at('f'), { directory: true }), 'ALREADY_EXISTS');
    await store.holds(files);
  }),
];
