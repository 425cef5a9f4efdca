import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { gzip } from '../../src/modifiers/gzip.js';
import { check } from './case.js';
import { assertBytes, noise } from './helpers.js';

/** Gives `data` in one buffer that it fills anew for each chunk, as a loop over `read` does. */
async function* reusing(data: AsyncIterable<Uint8Array> | Uint8Array[]): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.alloc(30_000);
  for await (const chunk of data) {
    for (let start = 0; start < chunk.length; start += buffer.length) {
      const piece = chunk.subarray(start, start + buffer.length);
      buffer.set(piece);
      yield buffer.subarray(0, piece.length);
      buffer.fill(0);
    }
  }
}

export const ownershipCases = [
  check("is done with a producer's chunk when it asks for the next", [], async (store) => {
    const data = noise(store.largeSize);
    const { partSize } = store;
    await store.fs.upload(store.at('plain'), reusing([data]), { partSize });
    await store.fs.upload(store.at('modified'), data, { partSize, modify: reusing });
    const writer = store.fs.writer(store.at('written'), { partSize });
    const finished = new Promise((resolve, reject) => writer.on('finish', resolve).on('error', reject));
    for await (const chunk of reusing([data])) await new Promise((resolve) => writer.write(chunk, resolve));
    writer.end();
    await finished;
    await store.holds({ plain: data, modified: data, written: data });
  }),

  check('is done with a chunk behind a modifier too', [], async (store) => {
    const data = noise(300_000);
    await store.fs.upload(store.at('a'), reusing([data]), { modify: [gzip(), reusing] });
    assertBytes(gunzipSync(await store.fs.download(store.at('a'))), data);
  }),

  check('never changes a chunk that it has handed out', [], async (store) => {
    const data = noise(store.largeSize);
    await store.fs.upload(store.at('a'), data, { partSize: store.partSize });
    const kept: Uint8Array[][] = [[], []];
    const keep = async function* (body: AsyncIterable<Uint8Array>) {
      for await (const chunk of body) {
        kept[0]?.push(chunk);
        yield chunk;
      }
    };
    const chunkSize = Math.ceil(data.length / 5);
    await store.fs.copy(store.at('a'), store.at('b'), { chunkSize, modify: keep });
    kept[1] = await (await store.fs.openURL(store.at('a'), { chunkSize })).toArray();
    // Other bytes now go through whatever is pooled.
    await store.fs.upload(store.at('a'), noise(data.length, 2), { partSize: store.partSize });
    await store.fs.download(store.at('a'), { chunkSize });
    for (const chunks of kept) assert.ok(Buffer.concat(chunks).equals(data), 'a chunk has changed');
  }),
];
