import { randomUUID } from 'node:crypto';
import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { createProducer, runWorker } from '../../src/queue/index.js';
import { startRedis } from '../servers/redis.mjs';
import { until } from '../support/cli.js';

/** Runs Redis around the enclosing suite. */
export function useRedis() {
  const server = { url: '', stop: async () => {} };
  beforeAll(async () => void Object.assign(server, await startRedis()));
  afterAll(() => server.stop());
  return server;
}

/** A queue of its own for the running test, with ways to work on it and to look into it. */
export function newQueue({ url }) {
  const address = { redis: url, name: randomUUID() };
  const client = new Redis(url, { maxRetriesPerRequest: null, retryStrategy: () => 50 }).on('error', () => {});
  const bull = new Queue(address.name, { connection: client }).on('error', () => {});
  onTestFinished(() => client.disconnect());
  const fs = createService({ retryDelay: 1 });
  return {
    fs,
    client,
    bull,
    flags: ['--queue', url, '--queue-name', address.name],
    producer: (options = {}) => createProducer(fs, { ...address, batchFiles: 4, ...options }),
    /** A worker in this process. `carried` holds the paths that it has dealt with. */
    worker({ onObject = (_) => {}, ...options } = {}) {
      const [controller, carried] = [new AbortController(), []];
      const done = runWorker(fs, {
        ...address,
        ...options,
        signal: controller.signal,
        onObject: (event) => carried.push(event.object.path) && onObject(event),
      });
      const stop = () => controller.abort() ?? done;
      onTestFinished(stop);
      return { carried, stop };
    },
    waiting: (count = 1) => until(async () => (await bull.getWaitingCount()) >= count),
    /** What Redis holds of runs and jobs. */
    async leftovers() {
      const keys = await client.keys(`*${address.name}*`);
      return keys.filter((key) => !/:(meta|id|events|marker|stalled-check|stalled)$/.test(key));
    },
    /** Adds a job as a stranger might, and resolves to the worker's report. */
    async submit(data) {
      const { id } = await bull.add('transfer', data);
      await until(async () => (await bull.getJob(id)).finishedOn);
      return (await bull.getJob(id)).returnvalue;
    },
  };
}

export function jobOf(source, dest, files, more = {}) {
  const fixed = { version: 1, action: 'copy', inTree: true, overwrite: 'always', compare: 'time', options: {} };
  return { ...fixed, source, dest, files, ...more };
}

export const numbered = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`d${index % 3}/f${index}`, `content ${index}`]));

/** The mode and time of all that is under `root`, and of `root` itself. */
export function attributesOf(root) {
  const describe = (path) => {
    const { mode, mtimeMs } = lstatSync(join(root, path));
    return [path, { mode, time: Math.round(mtimeMs / 1000) }];
  };
  return Object.fromEntries(['', ...readdirSync(root, { recursive: true })].map(describe));
}

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('it did not fail')),
    (error) => error,
  );
