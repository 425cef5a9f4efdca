import { buffer } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { describeBuckets } from './support.js';

const PART = 5 * 1024 * 1024;
const DATA = noise(PART + 10);

describeBuckets((_, open) => {
  async function setUp() {
    const bucket = await open();
    const { manager, at, call } = bucket;
    /** Starts an upload, and sends the first `count` parts. */
    const send = async (key, { source = undefined, data = DATA, count = 2, attributes = {} }) => {
      const upload = await manager.startUpload(at(key), { ...call, attributes, resume: source && { source } });
      for (let number = 1; number <= count; number++) {
        const offset = (number - 1) * PART;
        await upload.put({ number, offset, last: number === 2, data: data.subarray(offset, offset + PART) }, call);
      }
      return upload;
    };
    const sizes = async (key = '') => (await manager.findLeftovers(at(key), call)).map(({ size }) => size);
    const digest = async (key) => sha256(await buffer((await manager.read(at(key), { ...call, transfer: {} })).body));
    return { ...bucket, send, sizes, digest };
  }

  it('finds the leftovers at and under a name, and discards them', async () => {
    const { manager, at, call, send, sizes, list } = await setUp();
    for (const key of ['d/a +%41', 'd2']) await send(key, { data: noise(key.length), count: 1 });
    expect([await sizes('d'), await sizes('d/'), await sizes('d2'), await sizes('d/a')]).toEqual([[8], [8], [2], []]);
    const [leftover] = await manager.findLeftovers(at('d'), call);
    await leftover.discard(call);
    await leftover.discard(call);
    expect([await sizes(), await list()]).toEqual([[2], []]);
  });

  it('does not trust a kept part whose bytes differ', async () => {
    const { call, send, sizes, digest } = await setUp();
    await send('a', { source: 'same', data: Buffer.alloc(DATA.length) });
    await (await send('a', { source: 'same' })).commit(call);
    expect([await digest('a'), await sizes()]).toEqual([sha256(DATA), []]);
  });

  it('starts again for another source or other attributes, and removes the old upload at the commit', async () => {
    const { manager, at, call, send, sizes } = await setUp();
    await send('a', { source: 'old', count: 1 });
    await send('a', { source: 'new', count: 1, attributes: { contentType: 'text/x-old' } });
    const upload = await send('a', { source: 'new', attributes: { contentType: 'text/x-new' } });
    expect(await sizes()).toHaveLength(3);
    await upload.commit(call);
    expect([(await manager.stat(at('a'), call)).contentType, await sizes()]).toEqual(['text/x-new', []]);
  });

  it('lets the later of two runs that share an upload succeed or start again', async () => {
    const { call, send, sizes, digest } = await setUp();
    const [first, second] = [await send('a', { source: 'same' }), await send('a', { source: 'same' })];
    await first.commit(call);
    // Ceph answers a second completion as it did the first.
    await second.commit(call).catch((error) => (error.uploadLost ? second.abort(call) : Promise.reject(error)));
    expect([await digest('a'), await sizes()]).toEqual([sha256(DATA), []]);
  });
});
