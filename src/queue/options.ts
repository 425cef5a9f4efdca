import { StorageError } from '../core/errors.js';
import type { CallOptions, ObjectEvent, SyncOptions } from '../core/options.js';
import type { Url } from '../core/parse-url.js';
import * as is from '../core/schema.js';
import { type JobOptions, SENT_OPTIONS } from './job.js';

/** Where producers and workers meet. */
export interface QueueOptions {
  /** `redis://[user:password@]host[:port][/database]`, or `rediss://` for TLS. */
  redis: string;
  /** For a URL that has none. */
  password?: string;
  /** Keeps apart the queues of one Redis. Default: `afs`. */
  name?: string;
  /** Told what an operator should know while the work goes on, such as a lost connection. */
  onWarning?(message: string): void;
}

/** Options of `createProducer`. */
export interface ProducerOptions extends QueueOptions {
  /** The most files in a batch. Default: 1,000. */
  batchFiles?: number;
  /** A batch ends with the file that brings it to this many bytes. Default: 256 MiB. */
  batchSize?: number;
  /** The most batches that are waiting or under way. Default: 128. */
  backlog?: number;
  /** Milliseconds that Redis may be away before a transfer fails. Default: 300,000. */
  outageTime?: number;
  /** Tells apart runs that differ only in a `match` or `rename` function. */
  run?: string;
  /** Repeat the work that an interrupted run has finished. */
  fresh?: boolean;
}

/** Options of `runWorker`. */
export interface WorkerOptions extends QueueOptions {
  /** Stops the worker. Its batches are cleaned up and handed back. */
  signal?: AbortSignal;
  /** Base URLs. If given, a job can read, write and delete only under them. */
  allow?: readonly Url[];
  /** Batches at once. Default: 2. */
  batches?: number;
  /** Milliseconds for which a silent worker keeps a batch. Another has it within twice this. Default: 20,000. */
  lockTime?: number;
  /** Options for every transfer, under the job's own. */
  call?: Omit<CallOptions, 'signal' | 'onProgress'>;
  /** Called once the worker is connected. */
  onReady?(): void;
  /** Called for each file. */
  onObject?(event: ObjectEvent): unknown;
}

const KEPT_OPTIONS = [
  'match',
  'rename',
  'delete',
  'maxDelete',
  'beforeDelete',
  'backup',
  'overwrite',
  'compare',
  'dryRun',
  'limits',
  'signal',
  'onRetry',
  'onProgress',
  'onObject',
] as const;

/** The options of a transfer that can be spread over workers. */
export type QueuedOptions = Pick<SyncOptions, (typeof KEPT_OPTIONS)[number]> & JobOptions;

const queue: is.SchemaOf<QueueOptions> = {
  redis: is.string,
  password: is.string,
  name: is.rule('letters, digits, ".", "_" and "-"', (value) => typeof value === 'string' && /^[\w.-]+$/.test(value)),
  onWarning: is.callback,
};

export const PRODUCER_SCHEMA: is.SchemaOf<ProducerOptions> = {
  ...queue,
  batchFiles: is.integer(1, 100_000),
  batchSize: is.integer(1),
  backlog: is.integer(1, 100_000),
  outageTime: is.integer(1, 2e9),
  run: is.string,
  fresh: is.boolean,
};

export const WORKER_SCHEMA: is.SchemaOf<WorkerOptions> = {
  ...queue,
  signal: is.signal,
  allow: is.listOf(is.rule('a URL or a path', (value) => typeof value === 'string' || value instanceof URL)),
  batches: is.integer(1, 1024),
  lockTime: is.integer(100, 2e9),
  call: is.object,
  onReady: is.callback,
  onObject: is.callback,
};

/** Values that say what a queued transfer does anyway. */
const IMPLIED: Record<string, unknown> = { continueOnError: true, resume: false, extract: false };

const REASONS: Record<string, string> = {
  modify: 'a modifier cannot be sent to a worker',
  extract: 'an archive is unpacked in one pass, on one machine',
  reproducible: 'an archive is written in one pass, on one machine',
  compressionLevel: 'an archive is written in one pass, on one machine',
  resume: 'a batch may be redone on another machine',
  continueOnError: 'the other batches always go on',
};

/** The options that go into the jobs. One that would be lost on the way is refused. */
export function optionsToSend(options: QueuedOptions): JobOptions {
  if (!is.isRecord(options)) throw new StorageError('INVALID_ARGUMENT', 'options must be an object');
  const sent: Record<string, unknown> = {};
  for (const [option, value] of Object.entries(options).sort(([a], [b]) => (a < b ? -1 : 1))) {
    if (value === undefined || value === IMPLIED[option] || KEPT_OPTIONS.some((kept) => kept === option)) continue;
    if (!Object.hasOwn(SENT_OPTIONS, option)) {
      const why =
        REASONS[option] ??
        (is.isRecord(value)
          ? "a store's options never enter Redis; put them in the configuration of the producer and of each worker"
          : 'a job has no such option');
      throw new StorageError('UNSUPPORTED', `option "${option}" does not work with a queue: ${why}`, { option });
    }
    sent[option] = value;
  }
  is.checkOptions(sent, SENT_OPTIONS);
  return sent;
}
