import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { check, ifVersion } from './case.js';
import { assertBytes, collect, noise, rejects, versionOf } from './helpers.js';

const sha256 = (data: Buffer | string) => createHash('sha256').update(data).digest('hex');

export const readCases = [
  check('streams a file with its description and digest', [], async (store) => {
    const data = noise(200_000);
    await store.put({ a: data });
    const stream = await store.fs.openURL(store.at('a'), { hash: 'sha256' });
    assert.equal(stream.object.size, data.length);
    assertBytes(await collect(stream), data);
    assert.equal(stream.bytesRead, data.length);
    assert.equal(stream.digest('hex'), sha256(data));
  }),

  check('reads ranges', [], async (store) => {
    await store.put({ a: '0123456789' });
    const read = (options: object) => store.fs.download(store.at('a'), options);
    assertBytes(await read({ start: 3 }), '3456789');
    assertBytes(await read({ size: 4 }), '0123');
    assertBytes(await read({ start: 3, size: 4 }), '3456');
    assertBytes(await read({ start: 9, size: 1 }), '9');
    assertBytes(await read({ start: 3, size: 0 }), '');
    assertBytes(await store.fs.download(store.at('a'), { start: ({ size = 0 }) => size - 2 }), '89');
  }),

  check('reads nothing past the end', [], async (store) => {
    await store.put({ a: '0123456789', empty: '' });
    assertBytes(await store.fs.download(store.at('a'), { start: 8, size: 100 }), '89');
    assertBytes(await store.fs.download(store.at('a'), { start: 10 }), '');
    assertBytes(await store.fs.download(store.at('a'), { start: 1000, size: 5 }), '');
    assertBytes(await store.fs.download(store.at('empty'), { start: 0, size: 5 }), '');
    assertBytes(await store.fs.download(store.at('empty'), { start: 5 }), '');
  }),

  check('joins many ranges in order', [], async (store) => {
    const data = noise(600_001);
    await store.put({ a: data });
    const tuning = { chunks: 4, chunkSize: 65_536 };
    assertBytes(await store.fs.download(store.at('a'), tuning), data);
    const part = await store.fs.download(store.at('a'), { ...tuning, start: 70_001, size: 400_000 });
    assertBytes(part, data.subarray(70_001, 470_001));
  }),

  check('checks a checksum on reading', [], async (store) => {
    await store.put({ a: 'content' });
    assertBytes(await store.fs.download(store.at('a'), { checksum: `sha256:${sha256('content')}` }), 'content');
    await rejects(store.fs.download(store.at('a'), { checksum: `sha256:${sha256('other')}` }), 'CHECKSUM_MISMATCH');
  }),

  check('opens only the version that was seen', [], async (store) => {
    await store.put({ a: 'first' });
    const seen = await store.fs.stat(store.at('a'));
    assert.equal(versionOf(await store.fs.stat(store.at('a'))), versionOf(seen));
    assertBytes(await collect(await store.fs.open(seen)), 'first');
    await store.put({ a: 'the second' });
    await rejects(store.fs.open(seen).then(collect), 'SOURCE_CHANGED');
  }),

  check('gives a new version to new content of the same size', [ifVersion], async (store) => {
    const versions = new Set<string>();
    for (const content of 'abcdef') {
      const written = await store.fs.upload(store.at('a'), content);
      assert.equal(written.version, (await store.fs.stat(store.at('a'))).version);
      versions.add(versionOf(written));
    }
    assert.equal(versions.size, 6);
  }),

  check('never joins two versions of a file', [], async (store) => {
    const [first, second] = [noise(1_500_000, 1), noise(1_500_001, 2)];
    await store.put({ a: first });
    const stream = await store.fs.openURL(store.at('a'), { chunks: 2, chunkSize: 65_536, readAhead: 131_072 });
    await store.put({ a: second });
    const reading = collect(stream);
    await reading.then(
      (data) => assertBytes(data, first),
      () => rejects(reading, 'SOURCE_CHANGED'),
    );
  }),

  check('goes on working after many streams are dropped', [], async (store) => {
    const data = noise(300_000);
    await store.put({ a: data });
    for (let count = 0; count < 60; count++) (await store.fs.openURL(store.at('a'))).destroy();
    await store.holds({ a: data });
  }),
];
