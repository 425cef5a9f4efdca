import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { fail, never, testBucket } from '../support/bucket.js';
import { tempDir } from '../support/files.js';
import { diskTree, readTree } from '../support/trees.js';

/** A service whose `spy` store describes every file by the options that it was called with. */
function spyService(options) {
  const fs = createService(options);
  const made = [];
  fs.register('spy', (given) => {
    const manager = {
      capabilities: { directories: 'none' },
      stat: async (_at, call) => ({ type: 'file', metadata: call.options }),
      read: () => Promise.reject(new Error('it has nothing to read')),
      close: async () => made.splice(made.indexOf(given), 1),
    };
    made.push(given);
    return manager;
  });
  return { fs, made, optionsAt: async (url, call) => (await fs.stat(url, call)).metadata };
}

describe('options', () => {
  it('of a call override the longest base, on whole segments, and never stay', async () => {
    const { fs, optionsAt } = spyService();
    fs.init('spy://h', { spy: { user: 'short', only: 'short' } });
    fs.init('spy://h/a/', { spy: { user: 'long', region: 'r' } });
    expect(await optionsAt('spy://h/a/x', { spy: { user: 'call', region: undefined } })).toEqual({
      user: 'call',
      region: 'r',
    });
    expect(await optionsAt('spy://h/a/x')).toEqual({ user: 'long', region: 'r' });
    expect(await optionsAt('spy://h/ab')).toEqual({ user: 'short', only: 'short' });
    expect(await optionsAt('spy://host/a')).toEqual({});
  });

  it('of a base hold for the files under it in a larger tree', async () => {
    const { fs } = testBucket();
    fs.init('test://b/t/d', { metadata: { base: 'd' } });
    await fs.copy(diskTree({ a: '', 'd/b': '' }), 'test://b/t');
    expect([(await fs.stat('test://b/t/a')).metadata, (await fs.stat('test://b/t/d/b')).metadata]).toEqual([
      undefined,
      { base: 'd' },
    ]);
  });

  it('that are equal share a manager, until their base is closed', async () => {
    const { fs, made, optionsAt } = spyService();
    fs.init('spy://h', { spy: { a: '1', b: '2' } });
    await optionsAt('spy://h/x');
    await optionsAt('spy://other/x', { spy: { b: '2', a: '1' } });
    expect(made).toHaveLength(1);
    await fs.close('spy://h');
    expect([made.length, await optionsAt('spy://h/x')]).toEqual([0, {}]);
  });

  it.each([
    [{ retry: 1 }, 'unknown option "retry"; did you mean "retries" or "retryDelay"?'],
    [{ retries: '3' }, 'option "retries" must be a whole number'],
    [{ timeout: -1 }, 'option "timeout" must be milliseconds'],
    [{ checksum: 'sha256:abc' }, 'option "checksum" must be'],
    [{ recursive: true }, 'unknown option "recursive"'],
    [{ limits: { memroy: 1 } }, 'unknown option "limits.memroy"'],
    [{ source: { s3: { region: 1 } } }, 'option "source.s3.region" must be'],
    [{ contentType: 'a\r\nb: c' }, 'option "contentType" must be ASCII text on one line'],
    ['fast', 'options must be an object'],
  ])('%j is refused by name', async (options, message) => {
    await expect(createService().copy('mem://h/a', 'mem://h/b', options)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      operation: 'copy',
      message: expect.stringContaining(message),
    });
  });

  it('that a store cannot honour are refused in a call, and passed over as defaults', async () => {
    const dir = tempDir();
    await expect(createService().upload(`${dir}/a`, '', { metadata: {} })).rejects.toMatchObject({
      code: 'UNSUPPORTED',
    });
    await createService({ metadata: { a: 'b' } }).upload(`${dir}/b`, '');
    expect(readTree(dir)).toEqual({ b: '' });
  });
});

describe('a service', () => {
  it('shares nothing with another', async () => {
    const { fs } = spyService();
    await fs.upload('mem://h/a', '1');
    const other = createService();
    expect([await other.exists('mem://h/a'), other.supports('spy://h/a'), fs.supports('spy://h/a')]).toEqual([
      false,
      false,
      true,
    ]);
    await expect(other.stat('spy://h/a')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  it('says that a file exists or not only when it knows', async () => {
    const { fs, hooks } = testBucket();
    hooks.stat = () => fail('PERMISSION_DENIED');
    await expect(fs.exists('test://b/a')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  });

  it('leaves no listener on a signal, and does nothing once it has aborted', async () => {
    const { fs, calls } = testBucket();
    const controller = new AbortController();
    const { signal } = controller;
    await Promise.all(Array.from({ length: 30 }, (_, index) => fs.upload(`test://b/${index}`, 'x', { signal })));
    await text(await fs.openURL('test://b/1', { signal }));
    for await (const _ of fs.walk('test://b/', { signal })) break;
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    controller.abort();
    await expect(fs.delete('test://b/1', { signal })).rejects.toMatchObject({ code: 'ABORTED' });
    expect(calls('delete')).toEqual([]);
  });
});

describe('list and walk', () => {
  function bigBucket() {
    const bucket = testBucket({ pageSize: 10 });
    for (const directory of ['a', 'b', 'c'])
      for (let index = 0; index < 100; index++) bucket.put(`${directory}/${index}`, 'x');
    return bucket;
  }
  const skippingB = Object.assign(({ path }) => !path.startsWith('b'), { prune: ({ path }) => path === 'b' });

  it('are lazy, and an entry is plain data that can be opened', async () => {
    const { fs, calls } = bigBucket();
    for await (const entry of fs.walk('test://b/a/')) {
      expect(structuredClone(entry)).toMatchObject({ path: '0', url: 'test://b/a/0' });
      expect(await text(await entry.open())).toBe('x');
      break;
    }
    expect(calls('list')).toHaveLength(1);
  });

  it('jump over a pruned prefix', async () => {
    const { fs, calls } = bigBucket();
    expect(await fs.list('test://b', { recursive: true, match: skippingB })).toHaveLength(202);
    expect(calls('list')).toHaveLength(21);
  });

  it('give each key once from a store that cannot jump', async () => {
    const { fs, hooks } = bigBucket();
    hooks.list = (next, at, call) => next(at, { ...call, after: undefined });
    const paths = [];
    for await (const { path } of fs.walk('test://b', { match: skippingB })) paths.push(path);
    expect(paths).toHaveLength(202);
  });

  it('page after sorting', async () => {
    const listed = await createService().list(diskTree({ c: '', 'a/z': '', b: '' }), {
      recursive: true,
      offset: 1,
      limit: 2,
    });
    expect(listed.map(({ path }) => path)).toEqual(['a/z', 'b']);
  });
});

describe('an uploader', () => {
  it('writes files, directories and links, without a wait for each', async () => {
    const root = tempDir();
    const uploader = createService().uploader(root);
    uploader.add('d/a', '1');
    uploader.add('e', undefined, { directory: true });
    uploader.add('l', undefined, { linkTarget: 'd/a' });
    await uploader.close();
    expect(readTree(root)).toEqual({ 'd/a': '1', 'e/': '', l: '-> d/a' });
    await expect(uploader.add('late', '')).rejects.toThrow('closed');
  });

  it('reports a failure from close too, and does not write through a link that it made', async () => {
    const outer = diskTree({ 'in/': '' });
    const uploader = createService().uploader(`${outer}/in`);
    await uploader.add('up', undefined, { linkTarget: '..' });
    uploader.add('up/x', '1');
    await expect(uploader.close()).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(readTree(outer)).toEqual({ 'in/up': '-> ..' });
  });

  it('stops what is under way on abort', async () => {
    const { fs, keys } = testBucket();
    const uploader = fs.uploader('test://b/t');
    await uploader.add('done', '1');
    const stuck = uploader.add('stuck', { [Symbol.asyncIterator]: () => ({ next: never }) });
    await uploader.abort();
    await expect(stuck).rejects.toMatchObject({ code: 'ABORTED' });
    expect(keys()).toEqual(['t/done']);
  });
});
