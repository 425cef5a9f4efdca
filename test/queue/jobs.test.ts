import { statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { createProducer, runWorker } from '../../src/queue/index.js';
import { tempDir } from '../support/files.js';
import { freePort, installed } from '../support/servers.js';
import { diskTree, readTree } from '../support/trees.js';
import { failureOf, jobOf, newQueue, useRedis } from './support.js';

describe('a producer, before it connects', () => {
  const producer = async () => createProducer(createService(), { redis: `redis://127.0.0.1:${await freePort()}` });

  it.each([
    ['a', 'b', { modify: (body) => body }, /a modifier cannot be sent/],
    ['a', 'b', { start: () => 1 }, /"start" must be a whole number/],
    ['a', 'b', { extract: true }, /unpacked in one pass/],
    ['a', 'b', { http: { headers: { authorization: 'hunter2' } } }, /never enter Redis/],
    ['a', 'b', { dest: { http: { headers: { authorization: 'hunter2' } } } }, /never enter Redis/],
    ['a', 'b.zip/zip://localhost/', {}, /an archive/],
    ['a.tar/tar://localhost/', 'b', {}, /an archive/],
    ['a', 'mem://host/b', {}, /no other process/],
    ['scp://me:hunter2@127.0.0.1/a', 'b', {}, /must not enter Redis/],
    ['http://hunter2@127.0.0.1/a', 'b', {}, /must not enter Redis/],
    ['a', 'http://127.0.0.1/a?signature=hunter2', {}, /must not enter Redis/],
  ])('refuses %s to %s with %o', async (source, dest, options, reason) => {
    const { message } = await failureOf((await producer()).copy(source, dest, options));
    expect(message).toMatch(reason);
    expect(message).not.toContain('hunter2');
  });

  it('does a dry run by itself', async () => {
    const dest = tempDir();
    expect(await (await producer()).copy(diskTree({ a: 'a' }), dest, { dryRun: true })).toMatchObject({ files: 1 });
    expect(readTree(dest)).toEqual({});
  });

  it.each(['127.0.0.1:6379', 'redis://:hunter2/x@127.0.0.1', 'redis://127.0.0.1?password=hunter2', undefined])(
    'refuses the address %s without quoting it',
    (redis) => {
      expect(() => createProducer(createService(), { redis })).toThrow(/^the queue's URL must be like [^2]*$/);
    },
  );
});

describe.skipIf(!installed('redis-server'))('a job', () => {
  const redis = useRedis();

  it('is not taken by a worker whose own options are wrong', async () => {
    const starting = runWorker(createService(), { redis: redis.url, call: { retries: 'many' } });
    await expect(starting).rejects.toMatchObject({ code: 'INVALID_ARGUMENT', option: 'retries' });
  });

  it('is stored in the documented form', async () => {
    const queue = newQueue(redis);
    const [source, dest] = [diskTree({ a: 'abc' }), tempDir()];
    utimesSync(join(source, 'a'), 1e9, 1e9);
    const { version, mode } = await createService().stat(join(source, 'a'));
    const copying = queue.producer().copy(source, dest, { retries: 2, rename: (path) => `${path}.bak` });
    await queue.waiting();
    const file = { path: 'a', to: 'a.bak', size: 3, version, modified: '2001-09-09T01:46:40.000Z', mode };
    const expected = jobOf(`file://${source}`, `file://${dest}`, [file], { options: { retries: 2 } });
    expect((await queue.bull.getWaiting())[0].data).toEqual(expected);
    queue.worker();
    await copying;
  });

  it('is refused if it is malformed or of another version, and the worker goes on', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const [source, dest] = [diskTree({ a: 'a' }), tempDir()];
    const good = jobOf(source, dest, [{ path: 'a' }]);
    for (const job of [{ ...good, version: 2 }, 'text', []]) {
      expect(await queue.submit(job)).toMatchObject({ code: 'UNSUPPORTED' });
    }
    for (const change of [
      { action: 'delete' },
      { dest: undefined },
      { files: [null] },
      { files: [{ path: 'a', type: 'symlink', linkTarget: '..' }] },
      { files: [{ path: 'a', modified: 'never' }] },
      { files: [{ path: 'a' }, { path: 'a' }] },
      { files: [], inTree: false },
      { options: { ssh: { insecureIgnoreHostKey: true } } },
      { options: { delete: true } },
    ]) {
      expect(await queue.submit({ ...good, ...change })).toMatchObject({ code: 'INVALID_ARGUMENT' });
    }
    expect(readTree(dest)).toEqual({});
    expect(await queue.submit(good)).toEqual([1]);
  });

  it('cannot lead a worker out of its base URLs', async () => {
    const queue = newQueue(redis);
    const tree = { 'in/a': 'a', 'in/d/link': '-> ../..', 'inner/a': 'beside', secret: 's', 'out/': '' };
    const root = diskTree(tree);
    const [source, dest] = [`file://${root}/in`, `file://${root}/out`];
    const web = `http://127.0.0.1:${await freePort()}/public`;
    queue.worker({ allow: [source, dest, web] });
    for (const [from, to] of [
      [`${source}/..`, dest],
      [`${source}/%2e%2e`, dest],
      [`${source}ner`, dest],
      [source, `${dest}/../elsewhere`],
      [`${web}/..%2fprivate`, dest],
    ]) {
      expect(await queue.submit(jobOf(from, to, [{ path: 'a' }]))).toMatchObject({ code: 'PERMISSION_DENIED' });
    }
    const archive = jobOf(source, `${dest}/a.zip/zip://localhost/`, [{ path: 'a' }]);
    expect(await queue.submit(archive)).toMatchObject({ code: 'UNSUPPORTED' });
    const paths = [{ path: '../secret', to: 's' }, { path: 'a', to: '../a' }, { path: 'x.zip/zip://localhost/y' }];
    expect(await queue.submit(jobOf(source, dest, paths))).toMatchObject(
      paths.map(() => ({ code: 'PERMISSION_DENIED' })),
    );
    const asOneFile = jobOf(`${source}/d`, `${dest}/d`, [{ path: 'd' }], { inTree: false });
    expect(await queue.submit(asOneFile)).toMatchObject([{ code: 'SOURCE_CHANGED' }]);
    expect(readTree(root)).toEqual(tree);
    expect(await queue.submit(jobOf(source, dest, [{ path: 'a' }]))).toEqual([1]);
  });

  it('that redoes a move takes a missing source for moved only if its copy is there', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const [source, dest] = [diskTree({ left: 'one' }), diskTree({ moved: 'two', older: 'old', short: 'x' })];
    const modified = statSync(join(dest, 'moved')).mtime;
    utimesSync(join(dest, 'older'), 1e9, 1e9);
    const files = ['left', 'moved', 'older', 'short', 'lost'].map((path) => ({ path, size: 3, modified }));
    const missing = { code: 'NOT_FOUND' };
    const job = jobOf(source, dest, files, { action: 'move' });
    expect(await queue.submit({ ...job, resent: true })).toMatchObject([3, 3, missing, missing, missing]);
    expect(await queue.submit({ ...job, files: [files[1]] })).toMatchObject([missing]);
  });

  it.each([{ overwrite: 'never' }, { options: { ifAbsent: true } }])(
    'that is redone is not stopped by its own copy, with %o',
    async (terms) => {
      const queue = newQueue(redis);
      queue.worker();
      const [source, dest] = [diskTree({ ours: 'one', theirs: 'two' }), diskTree({ ours: 'one', theirs: 'six' })];
      const files = ['ours', 'theirs'].map((path) => ({ path, size: 3 }));
      const report = await queue.submit(jobOf(source, dest, files, { action: 'move', resent: true, ...terms }));
      expect(report).toMatchObject([3, terms.overwrite ? 'exists' : { code: 'ALREADY_EXISTS' }]);
      expect([readTree(source), readTree(dest)]).toEqual([{ theirs: 'two' }, { ours: 'one', theirs: 'six' }]);
    },
  );
});
