import { chmodSync, existsSync, lutimesSync, readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { modelOf } from '../s3/support.js';
import { until } from '../support/cli.js';
import { sha256, tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';
import { diskTree, readTree } from '../support/trees.js';
import { attributesOf, failureOf, newQueue, numbered, useRedis } from './support.js';

function variedTree() {
  const root = diskTree({ ...numbered(20), 'empty/deeper/': '', 'private/a #%?.txt': 'a', link: '-> d0/f0', zero: '' });
  chmodSync(join(root, 'private'), 0o700);
  chmodSync(join(root, 'd1/f1'), 0o751);
  for (const path of ['', ...readdirSync(root, { recursive: true })]) lutimesSync(join(root, path), 1e9, 1e9);
  return root;
}

describe.skipIf(!installed('redis-server'))('a queued transfer', () => {
  const redis = useRedis();

  it('gives each file the attributes that are asked for', async () => {
    const queue = newQueue(redis);
    queue.fs.init('s3://bucket', { s3: (await modelOf()).options });
    queue.worker();
    const attributes = {
      contentDisposition: 'inline',
      contentLanguage: 'de',
      expires: new Date(2e12),
      tags: { a: 'b' },
    };
    await queue.producer().copy(diskTree({ a: 'x' }), 's3://bucket/out', attributes);
    expect(await queue.fs.stat('s3://bucket/out/a')).toMatchObject(attributes);
  });

  it.each([
    ['copy', {}],
    ['move', { match: '**' }],
    ['move', { match: 'd1/**' }],
    ['sync', {}],
    ['copy', { rename: (path) => `new/${path}.bak`, match: 'd*/*' }],
    ['copy', { followSymlinks: true, mode: 0o600 }],
  ])('gives what a local %s does, with %o', async (method, options) => {
    const queue = newQueue(redis);
    const workers = [queue.worker(), queue.worker()];
    const run = async (transfers) => {
      const [source, dest, events] = [variedTree(), join(tempDir(), 'out'), []];
      const onObject = ({ action, dest }) => events.push(`${action} ${dest.path}`);
      const result = await transfers[method](source, dest, { ...options, onObject });
      // Directories that `rename` makes have the time of their making.
      const attributes = options.rename ? undefined : attributesOf(dest);
      if (options.match) delete attributes?.[''];
      return { result, events: events.sort(), left: readTree(source), tree: readTree(dest), attributes };
    };
    expect(await run(queue.producer())).toEqual(await run(createService()));
    expect(workers.flatMap(({ carried }) => carried)).toContain('d1/f1');
    expect(await queue.leftovers()).toEqual([]);
  });

  it('removes the source directory of a move', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const [source, dest] = [variedTree(), tempDir()];
    const tree = readTree(source);
    await queue.producer().move(source, dest);
    expect(readTree(dest)).toEqual(tree);
    expect(existsSync(source)).toBe(false);
  });

  it('takes one file, by a relative path, with its range and checksum', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const root = diskTree({ a: 'hello', 'into/': '' });
    const [producer, at] = [queue.producer(), (path) => relative('.', join(root, path))];
    await producer.copy(at('a'), at('into'), { checksum: `sha256:${sha256('hello')}` });
    expect(await producer.copy(at('a'), at('part'), { start: 1, size: 3 })).toMatchObject({ files: 1, bytes: 3 });
    expect(await producer.sync(at('a'), at('into'))).toMatchObject({ files: 0, skipped: 1 });
    const error = await failureOf(producer.copy(at('a'), at('bad'), { checksum: `sha256:${sha256('x')}` }));
    expect(error.failures).toMatchObject([{ code: 'CHECKSUM_MISMATCH' }]);
    await producer.move(at('a'), at('b'));
    expect(readTree(root)).toEqual({ b: 'hello', 'into/a': 'hello', part: 'ell' });
  });

  it('puts one file at its own place, not inside a directory or link that is there', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const root = diskTree({ a: 'a', b: 'b', 'outside/': '', 'into/a/': '', 'into/b': '-> ../outside' });
    const move = (name) => queue.producer().move(join(root, name), join(root, 'into'));
    expect((await failureOf(move('a'))).failures).toMatchObject([{ code: 'ALREADY_EXISTS' }]);
    await move('b');
    expect(readTree(root)).toEqual({ a: 'a', 'outside/': '', 'into/a/': '', 'into/b': 'b' });
  });

  it('writes nothing through a link that leads out of the destination', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const outside = tempDir();
    const dest = diskTree({ d: `-> ${outside}` });
    const error = await failureOf(queue.producer().copy(diskTree({ 'd/a': 'a', b: 'b' }), dest));
    expect(error.code).toBe('INCOMPLETE');
    expect([readTree(outside), readTree(dest).b]).toEqual([{}, 'b']);
  });

  it('sends only what a sync must copy, and deletes after the last batch', async () => {
    const queue = newQueue(redis);
    const [source, dest] = [diskTree(numbered(9)), diskTree({ 'old/x': 'x' })];
    await createService().copy(source, dest);
    diskTree({ 'd0/f0': 'changed', fresh: 'new' }, source);
    const syncing = queue.producer().sync(source, dest, { delete: true });
    await queue.waiting();
    expect(readTree(dest)['old/x']).toBe('x');
    const { carried } = queue.worker();
    expect(await syncing).toEqual({ files: 2, bytes: 10, skipped: 8, deleted: 1 });
    expect(carried.sort()).toEqual(['d0/f0', 'fresh']);
    expect(readTree(dest)).toEqual(readTree(source));
  });

  it('has the workers compare content', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const [source, dest] = [diskTree({ a: '1', b: '2' }), diskTree({ a: '1', b: '3' })];
    for (const root of [source, dest]) utimesSync(join(root, 'b'), 1e9, 1e9);
    expect(await queue.producer().sync(source, dest, { compare: 'content' })).toMatchObject({ files: 1, skipped: 1 });
    expect(readTree(dest)).toEqual({ a: '1', b: '2' });
  });

  it('lists what failed, copies the rest, and lets a sync delete nothing', async () => {
    const queue = newQueue(redis);
    const [source, dest] = [diskTree({ blocked: 'b' }), diskTree({ extra: 'e' })];
    const syncing = failureOf(queue.producer().sync(diskTree(numbered(6), source), dest, { delete: true }));
    await until(async () => JSON.stringify(await queue.bull.getWaiting()).includes('blocked'));
    diskTree({ 'blocked/': '' }, dest);
    queue.worker();
    const error = await syncing;
    expect(error).toMatchObject({ code: 'INCOMPLETE', operation: 'sync' });
    expect(error.failures).toMatchObject([{ code: 'ALREADY_EXISTS', url: `file://${dest}/blocked` }]);
    expect(readTree(dest)).toEqual({ ...numbered(6), extra: 'e', 'blocked/': '' });
    expect(await queue.leftovers()).toEqual([]);
  });

  it('skips a file that has vanished, swaps kinds, backs up, and bounds its deletions', async () => {
    const queue = newQueue(redis);
    const old = { gone: 'kept', extra: 'e', changed: 'old', 'kind/f': 'f' };
    const [source, dest, backup] = [diskTree({ gone: 'g', changed: 'newer', kind: 'k' }), diskTree(old), tempDir()];
    const syncing = queue.producer().sync(source, dest, { delete: true, backup, maxDelete: 2 });
    await until(async () => JSON.stringify(await queue.bull.getWaiting()).includes('gone'));
    rmSync(join(source, 'gone'));
    queue.worker();
    expect(await syncing).toMatchObject({ files: 2, skipped: 1, deleted: 2 });
    expect([readTree(dest), readTree(backup)]).toEqual([{ gone: 'kept', changed: 'newer', kind: 'k' }, old]);
    const error = await failureOf(queue.producer().sync(source, dest, { delete: true, maxDelete: 0 }));
    expect([error.code, readTree(dest).gone]).toEqual(['LIMIT_EXCEEDED', 'kept']);
  });

  it('takes the current version of a source that changed after it was listed', async () => {
    const queue = newQueue(redis);
    const [source, dest] = [diskTree({ a: 'old' }), tempDir()];
    const copying = queue.producer().copy(source, dest);
    await queue.waiting();
    writeFileSync(join(source, 'a'), 'much newer');
    queue.worker();
    expect(await copying).toMatchObject({ files: 1, bytes: 10 });
    expect(readTree(dest)).toEqual({ a: 'much newer' });
  });

  it('lists no further than its backlog, and adds up the progress', async () => {
    const queue = newQueue(redis);
    const [source, events] = [diskTree(numbered(12)), []];
    let listed = 0;
    const match = ({ type }) => type === 'directory' || ++listed > 0;
    const onProgress = (event) => events.push(event);
    const copying = queue.producer({ batchSize: 1, backlog: 3 }).copy(source, tempDir(), { match, onProgress });
    await until(() => listed >= 4);
    expect([await queue.bull.getWaitingCount(), listed]).toEqual([3, 4]);
    queue.worker();
    const { bytes } = await copying;
    expect(events.at(-1)).toMatchObject({ files: 12, totalFiles: 12, bytes, totalBytes: bytes });
  });

  it('stops if what a worker wrote to a local path cannot be seen', async () => {
    const queue = newQueue(redis);
    const dest = tempDir();
    queue.worker({ onObject: () => rmSync(join(dest, 'a')) });
    const error = await failureOf(queue.producer().copy(diskTree({ a: 'a' }), dest));
    expect(error.message).toMatch(/a disk that all of them share/);
  });

  describe('that is started again', () => {
    /** Interrupts a transfer once some batches are done. Those that no worker has begun are taken back. */
    async function interrupt(queue, method, source, dest) {
      const controller = new AbortController();
      let seen = 0;
      const onObject = () => ++seen === 10 && controller.abort();
      const error = await failureOf(
        queue.producer({ backlog: 2 })[method](source, dest, { signal: controller.signal, onObject }),
      );
      expect(error.code).toBe('ABORTED');
      expect(await queue.bull.getWaitingCount()).toBe(0);
    }

    it('repeats no finished batch, though a later run copies again', async () => {
      const queue = newQueue(redis);
      const { carried } = queue.worker();
      const [source, dest] = [diskTree(numbered(30)), tempDir()];
      await interrupt(queue, 'copy', source, dest);
      expect(await queue.producer().copy(source, dest)).toMatchObject({ files: 30 });
      expect(carried.sort()).toEqual(Object.keys(numbered(30)).sort());
      await queue.producer().copy(source, dest);
      expect(carried).toHaveLength(60);
    });

    it('copies what has changed at the source, or has gone from the destination', async () => {
      const queue = newQueue(redis);
      const { carried } = queue.worker();
      const [source, dest] = [diskTree(numbered(30)), tempDir()];
      await interrupt(queue, 'copy', source, dest);
      writeFileSync(join(source, carried[0]), 'changed');
      await queue.producer().copy(source, dest);
      expect(readTree(dest)).toEqual(readTree(source));
      await interrupt(queue, 'copy', source, dest);
      await until(async () => (await queue.bull.getActiveCount()) === 0);
      rmSync(dest, { recursive: true });
      await queue.producer().copy(source, dest);
      expect(readTree(dest)).toEqual(readTree(source));
    });

    it('repeats everything when told to', async () => {
      const queue = newQueue(redis);
      const { carried } = queue.worker();
      const [source, dest] = [diskTree(numbered(30)), tempDir()];
      await interrupt(queue, 'copy', source, dest);
      await queue.producer({ fresh: true }).copy(source, dest);
      expect(carried.length).toBeGreaterThanOrEqual(40);
    });

    it('counts the whole of a move, whose listing has shrunk', async () => {
      const queue = newQueue(redis);
      const { carried } = queue.worker();
      const [source, dest] = [diskTree(numbered(30)), tempDir()];
      await interrupt(queue, 'move', source, dest);
      expect(await queue.producer().move(source, dest)).toMatchObject({ files: 30 });
      expect([carried.length, readTree(dest), existsSync(source)]).toEqual([30, numbered(30), false]);
    });

    it('does not take a source that has vanished for one that was moved', async () => {
      const queue = newQueue(redis);
      queue.worker();
      const [source, dest] = [diskTree(numbered(30)), tempDir()];
      await interrupt(queue, 'move', source, dest);
      await until(async () => (await queue.bull.getActiveCount()) === 0);
      rmSync(source, { recursive: true });
      expect((await failureOf(queue.producer().move(source, dest))).code).toBe('NOT_FOUND');
    });

    it('takes the run over from a producer that is still there', async () => {
      const queue = newQueue(redis);
      const root = diskTree({ a: 'a' });
      const move = () => queue.producer().move(join(root, 'a'), join(root, 'b'));
      const first = failureOf(move());
      await queue.waiting();
      const second = move();
      expect((await first).message).toMatch(/another producer has taken this run over/);
      queue.worker();
      expect(await second).toEqual({ files: 1, bytes: 1, skipped: 0, deleted: 0 });
      expect(readTree(root)).toEqual({ b: 'a' });
    });
  });
});
