import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { startRedis } from '../servers/redis.mjs';
import { afs, startAfs, until } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { createBucket, s3Environment, s3Options } from '../support/s3.js';
import { freePort, hasServer, installed, useServer } from '../support/servers.js';
import { diskTree, readTree } from '../support/trees.js';
import { failureOf, newQueue, numbered, useRedis } from './support.js';

const PERSISTENT = ['--appendonly', 'yes', '--appendfsync', 'always'];

async function ownRedis(...settings) {
  const redis = await startRedis(...settings);
  onTestFinished(redis.stop);
  return redis;
}

/** Serves a file whose first download stalls before its end. */
async function stallingOnce(data) {
  let requests = 0;
  const server = createServer((request, response) => {
    response.writeHead(200, { 'content-length': data.length });
    if (request.method === 'GET' && requests++ === 0) response.write(data.subarray(0, -1));
    else response.end(data);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/file`;
}

describe.skipIf(!installed('redis-server'))('worker processes', () => {
  const redis = useRedis();

  it.each([
    ['SIGKILL', '1s', { signal: 'SIGKILL' }, 1],
    ['SIGTERM', '1h', { status: 143 }, 0],
  ])('hand over a batch on %s, and leave no staging file', async (signal, lockTime, ending, staged) => {
    const { flags } = newQueue(redis);
    const [data, dest] = [noise(20 << 20), tempDir()];
    const first = startAfs(['worker', ...flags, '--lock-time', lockTime]);
    const producer = afs(['cp', await stallingOnce(data), `${dest}/`, ...flags, '--json']);
    await until(() => readdirSync(dest).length > 0);
    first.child.kill(signal);
    expect(await first.done).toMatchObject(ending);
    expect(readdirSync(dest)).toHaveLength(staged);
    startAfs(['worker', ...flags, '--lock-time', '4s']);
    const { status, records } = await producer;
    expect([status, records.at(-1)]).toMatchObject([0, { files: 1, bytes: data.length }]);
    expect(readdirSync(dest)).toEqual(['file']);
    expect(sha256(readFileSync(join(dest, 'file')))).toBe(sha256(data));
  });

  it('leave the command to list the files that failed, and to exit with 1', async () => {
    const queue = newQueue(redis);
    queue.worker();
    const [source, dest] = [diskTree({ a: '1', b: '2', c: '3' }), diskTree({ 'a/x': '', 'b/x': '' })];
    const { status, stderr } = await afs(['cp', '.', dest, ...queue.flags], { cwd: source });
    expect([status, stderr.trim().split('\n').length, readTree(dest).c]).toEqual([1, 2, '3']);
  });

  it('get nothing more once the producer is interrupted', async () => {
    const queue = newQueue(redis);
    const producer = startAfs(['cp', diskTree(numbered(5)), tempDir(), ...queue.flags]);
    await queue.waiting();
    producer.child.kill('SIGINT');
    expect([(await producer.done).status, await queue.bull.getWaitingCount()]).toEqual([130, 0]);
  });

  it('go on while the producer is dead, and its successor repeats nothing', async () => {
    const queue = newQueue(redis);
    const dest = tempDir();
    const command = ['cp', diskTree(numbered(12)), dest, ...queue.flags, '--batch-files', '1', '--json'];
    const first = startAfs([...command, '--backlog', '5']);
    await queue.waiting(5);
    first.child.kill('SIGKILL');
    await first.done;
    const { carried } = queue.worker();
    expect((await afs(command)).records.at(-1)).toMatchObject({ files: 12 });
    expect([carried.length, readTree(dest), await queue.leftovers()]).toEqual([12, numbered(12), []]);
  });

  it('say what to install if BullMQ is missing', async () => {
    const script = (text) => `data:text/javascript,${encodeURIComponent(text)}`;
    const hook = script("export const resolve = (name, at, next) => next(name === 'bullmq' ? 'absent' : name, at)");
    const nodeArgs = ['--import', script(`import { register } from 'node:module'; register(${JSON.stringify(hook)})`)];
    const { status, stderr } = await afs(['worker', '--queue', redis.url], { nodeArgs });
    expect([status, stderr]).toEqual([1, expect.stringContaining('npm install bullmq ioredis')]);
  });

  it.each([
    [['cp', 'a', 'b', '--backlog', '3'], /--backlog needs --queue/],
    [['cp', '-', 'b', '--queue', 'redis://'], /standard input/],
    [['worker'], /--queue is needed/],
  ])('refuse %j', async (args, reason) => {
    expect(await afs(args)).toMatchObject({ status: 2, stderr: expect.stringMatching(reason) });
  });
});

describe.skipIf(!installed('redis-server'))('Redis', () => {
  it('that is down is reported at once, without its password', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    for (const args of [['worker'], ['cp', diskTree({ a: '' }), tempDir()]]) {
      expect(await afs([...args, '--queue', `redis://:hunter2@${address}`])).toMatchObject({
        status: 1,
        stderr: `afs: redis://${address}: cannot use Redis: connect ECONNREFUSED ${address}\n`,
      });
    }
  });

  it('takes a password from the URL or an option, and a wrong one is not repeated', async () => {
    const { port, url } = await ownRedis('--requirepass', 'p@ss/word');
    const queue = newQueue({ url: `redis://:p%40ss%2Fword@127.0.0.1:${port}/3` });
    queue.worker();
    const copy = (options) => queue.producer({ redis: `${url}/3`, ...options }).copy(diskTree({ a: '' }), tempDir());
    expect(await copy({ password: 'p@ss/word' })).toMatchObject({ files: 1 });
    for (const password of [undefined, 'hunter2']) {
      const error = await failureOf(copy({ password }));
      expect([error.code, error.stack.includes('hunter2')]).toEqual(['UNAUTHENTICATED', false]);
    }
  });

  it('that stays away fails the producer, and does not hold up a worker that is to stop', async () => {
    const redis = await ownRedis();
    const queue = newQueue(redis);
    const worker = startAfs(['worker', '--queue', redis.url]);
    await once(worker.child.stderr, 'data');
    const copying = failureOf(queue.producer({ outageTime: 3000 }).copy(diskTree({ a: '' }), tempDir()));
    await queue.waiting();
    await redis.kill();
    expect((await copying).code).toBe('UNAVAILABLE');
    worker.child.kill('SIGTERM');
    expect((await worker.done).status).toBe(143);
  });

  it('that is full says so', async () => {
    const queue = newQueue(await ownRedis('--maxmemory', '1'));
    expect((await failureOf(queue.producer().copy(diskTree({ a: '' }), tempDir()))).code).toBe('LIMIT_EXCEEDED');
  });

  it('that comes back empty is sent the batches again', async () => {
    const redis = await ownRedis();
    const [queue, dest, warnings] = [newQueue(redis), tempDir(), []];
    const copying = queue.producer({ onWarning: (text) => warnings.push(text) }).copy(diskTree(numbered(9)), dest);
    await queue.waiting(2);
    await redis.kill();
    await redis.start();
    queue.worker();
    expect(await copying).toMatchObject({ files: 9 });
    expect(readTree(dest)).toEqual(numbered(9));
    expect(warnings.join()).toMatch(/connection is lost.*connected again/);
  });
});

describe.skipIf(!installed('redis-server') || !hasServer('s3-ceph'))('a move between buckets', () => {
  const ceph = useServer('s3-ceph');

  it('survives a killed worker and a restart of Redis, and stores no credentials', async () => {
    const redis = await ownRedis(...PERSISTENT);
    const { flags } = newQueue(redis);
    const [fs, env] = [createService({ s3: s3Options(ceph) }), s3Environment(ceph)];
    const [source, dest] = [`s3://${await createBucket(ceph)}/tree`, `s3://${await createBucket(ceph)}/tree`];
    const tree = { ...numbered(120), 'empty/': '' };
    await fs.copy(diskTree(tree), source);
    const worker = () =>
      startAfs(['worker', ...flags, '--lock-time', '2s', '--allow', source, '--allow', dest, '--json'], { env });
    const moving = ({ child }) =>
      new Promise((resolve) => child.stdout.on('data', (text) => text.includes('"move"') && resolve()));

    const first = worker();
    const pace = ['--batch-files', '20', '--concurrency', '1', '--backlog', '4'];
    const producer = afs(['mv', source, dest, ...flags, ...pace, '--json'], { env });
    await moving(first);
    first.child.kill('SIGKILL');
    await moving(worker());
    await redis.kill();
    await redis.start();

    const { status, records, stderr } = await producer;
    expect([status, records.at(-1)], stderr).toMatchObject([0, { files: 120 }]);
    const copy = tempDir();
    await fs.copy(dest, copy);
    expect([readTree(copy), await fs.exists(source)]).toEqual([tree, false]);
    const stored = Object.values(readTree(redis.dir)).join();
    expect(stored).toContain(source);
    for (const secret of [env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY]) expect(stored).not.toContain(secret);
  }, 180_000);
});
