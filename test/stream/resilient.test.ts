import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { resilient } from '../../index.js';
import { fail } from '../support/bucket.js';

describe('resilient', () => {
  it('goes on from the bytes read, however often it breaks after progress', async () => {
    async function* source({ bytesRead }) {
      yield 'abcdefg'.slice(bytesRead, bytesRead + 2);
      if (bytesRead < 6) throw new Error(`cut at ${bytesRead + 2}`);
    }
    const stream = resilient(source, { retries: 1, retryDelay: 0 });
    const events = [];
    stream.on('retry', ({ bytesRead, retryCount, lastError }) =>
      events.push([bytesRead, retryCount, lastError.message]),
    );
    expect(await text(stream)).toBe('abcdefg');
    expect(events).toEqual([
      [2, 1, 'cut at 2'],
      [4, 2, 'cut at 4'],
      [6, 3, 'cut at 6'],
    ]);
    expect([stream.bytesRead, stream.retryCount]).toEqual([7, 3]);
  });

  it('retries a factory that rejects and a destroyed source, and then gives the last error', async () => {
    const last = new Error('last');
    const tries = [
      () => Promise.reject(new Error('first')),
      () => new PassThrough().destroy(),
      () => Promise.reject(last),
    ];
    await expect(text(resilient(() => tries.shift()(), { retries: 2, retryDelay: 0 }))).rejects.toBe(last);
  });

  it('takes a new limit while it runs', async () => {
    const stream = resilient(({ retryCount }) => (retryCount < 3 ? fail() : Readable.from(['ok'])), {
      retries: 1,
      retryDelay: 0,
    });
    stream.once('retry', () => {
      stream.retries = 3;
    });
    expect(await text(stream)).toBe('ok');
  });

  it('does not retry what cannot succeed', async () => {
    const stream = resilient(() => fail('NOT_FOUND'));
    await expect(text(stream)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect(stream.retryCount).toBe(0);
  });

  it('releases a silent source when it is destroyed', async () => {
    const source = new PassThrough();
    source.write('a');
    const stream = resilient(() => source, { destroyer: (old) => old.emit('released') });
    await once(stream, 'data');
    stream.destroy();
    await once(source, 'released');
    expect(stream.retryCount).toBe(0);
  });
});
