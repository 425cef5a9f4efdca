import type { Job as QueuedJob } from 'bullmq';
import { linkedController, onAbort } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { asStorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import { parseUrl } from '../core/parse-url.js';
import { checkOptions } from '../core/schema.js';
import type { Service } from '../core/service.js';
import { type Assignment, carry } from './carry.js';
import { parseJob, type StoredProgress, storedError } from './job.js';
import { WORKER_SCHEMA, type WorkerOptions } from './options.js';
import { checkSendable } from './places.js';
import { connect, LAST_WORDS_TIME, within } from './redis.js';

const LOCK_TIME = 20_000;
/** A batch that has outlived this many workers may be what kills them. */
const MOST_STALLS = 5;
const PROGRESS_INTERVAL = 500;

/**
 * Does the queue's batches with `fs`, and resolves once `signal` has stopped it. It rejects if Redis cannot be reached at
 * the start; later, it waits for Redis to come back.
 */
export async function runWorker(fs: Service, options: WorkerOptions): Promise<void> {
  checkService(fs, 'runWorker');
  checkOptions(options, WORKER_SCHEMA);
  const { signal, lockTime = LOCK_TIME, batches = 2, onWarning } = options;
  const bases = options.allow?.map(parseUrl);
  for (const base of bases ?? []) checkSendable(base);
  // Any call checks these options. Left to the first transfer, a mistake in them would fail every batch.
  await fs.capabilities('/', options.call);
  const { bullmq, client, queueName, failure } = await connect(options, signal);

  async function attend(queued: QueuedJob, token: string | undefined, lockLost: AbortSignal | undefined) {
    const controller = linkedController(signal, lockLost);
    try {
      return await perform(fs, queued, options, bases, controller.signal);
    } catch (thrown) {
      if (controller.signal.aborted) {
        // Failing this, the lock runs out and the batch comes back all the same.
        await within(LAST_WORDS_TIME, queued.moveToWait(token)).catch(() => {});
        throw new bullmq.WaitingError();
      }
      const error = asStorageError(thrown);
      onWarning?.(`a job was refused: ${error.message}`);
      return storedError(error);
    } finally {
      controller.detach();
    }
  }

  const underWay = new Set<Promise<unknown>>();
  const worker = new bullmq.Worker(
    queueName,
    (queued, token, lockLost) => {
      const work = attend(queued, token, lockLost);
      underWay.add(work);
      return work.finally(() => underWay.delete(work));
    },
    {
      connection: client,
      concurrency: batches,
      lockDuration: lockTime,
      lockRenewTime: lockTime / 2,
      stalledInterval: Math.ceil(lockTime / 2),
      maxStalledCount: MOST_STALLS,
      runRetryDelay: 1000,
    },
  );
  // Another worker may have the batch by now.
  worker.on('lockRenewalFailed', (ids) => {
    for (const id of ids) worker.cancelJob(id);
  });
  worker.on('error', (error) => {
    if (client.status === 'ready' && !signal?.aborted) onWarning?.(failure(error).message);
  });
  try {
    options.onReady?.();
    await new Promise<void>((resolve) => onAbort(signal, resolve));
  } finally {
    const closed = worker.close(client.status !== 'ready');
    await Promise.allSettled(underWay);
    await within(LAST_WORDS_TIME, closed).catch(() => {});
    client.disconnect();
  }
}

async function perform(
  fs: Service,
  queued: QueuedJob,
  { call, onObject }: WorkerOptions,
  bases: readonly Location[] | undefined,
  signal: AbortSignal,
) {
  const job = parseJob(queued.data);
  const indexes = new Map(job.files.map((file, index) => [file, index]));
  const progress = new Map<number, StoredProgress>();
  const onProgress: Assignment['onProgress'] = (file, { bytes, done }) => {
    const index = indexes.get(file) as number;
    progress.set(index, [index, bytes, done]);
  };
  let isReporting = false;
  const timer = setInterval(async () => {
    if (isReporting) return;
    isReporting = true;
    await queued.updateProgress([...progress.values()]).catch(() => {});
    isReporting = false;
  }, PROGRESS_INTERVAL);
  const isRedone = job.resent === true || queued.attemptsStarted > 1;
  try {
    return await carry({ fs, job, isRedone, bases, call: { ...call, onObject, signal }, onProgress });
  } finally {
    clearInterval(timer);
  }
}
