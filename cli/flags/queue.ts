import type { Service } from '../../index.js';
import type { ProducerOptions, QueueOptions } from '../../src/queue/index.js';
import { type Context, type FlagGroup, flag, UsageError } from '../command.js';
import { selection } from './selection.js';
import { integer, size } from './values.js';

export interface QueueFlags {
  queue?: string;
  queueName?: string;
}

type ProducerFlags = QueueFlags & Pick<ProducerOptions, 'batchFiles' | 'batchSize' | 'backlog' | 'fresh'>;
type Transfers = Pick<Service, 'copy' | 'move' | 'sync'>;

export const queueName = flag('--queue-name <name>', 'which queue of that Redis (default: afs)');

/** These flags choose who does a transfer, so they stand for none of its options. */
export const queueing: FlagGroup<object> = {
  title: 'Spreading over workers',
  flags: [
    flag('--queue <url>', 'have the files carried by "afs worker", through this Redis'),
    queueName,
    flag('--batch-files <n>', 'the most files in a batch (default: 1000)', integer(1)),
    flag('--batch-size <size>', 'the size at which a batch is full (default: 256M)', size),
    flag('--backlog <n>', 'the most batches waiting or under way (default: 128)', integer(1)),
    flag('--fresh', 'repeat what an interrupted run has finished'),
  ],
  options(flags: Record<string, unknown>) {
    const stray = queueing.flags.find((each) => flags[each.attributeName()] !== undefined);
    if (stray && flags.queue === undefined) throw new UsageError(`${stray.long} needs --queue`);
    if (flags.queue !== undefined && flags.bwlimit)
      throw new UsageError('the workers carry the files, so give --bwlimit to them');
    return {};
  },
};

export function queueOptions(redis: string, { queueName }: QueueFlags, { output }: Context): QueueOptions {
  const password = process.env.AFS_REDIS_PASSWORD || undefined;
  return { redis, password, name: queueName, onWarning: (message) => output.warn(message) };
}

/** What does a command's transfers: its service, or under `--queue` a producer. */
export async function transfersOf(context: Context & { flags: object }): Promise<Transfers> {
  const flags = context.flags as ProducerFlags & Record<string, unknown>;
  const { queue, batchFiles, batchSize, backlog, fresh } = flags;
  if (queue === undefined) return context.fs;
  const { createProducer } = await import('../../src/queue/index.js');
  // Commands that choose other files are other runs, and can go side by side.
  const filters = selection.flags.map((each) => flags[each.attributeName()]);
  const run = JSON.stringify(flags.glob ? [...filters, context.args[0]] : filters);
  const settings = { ...queueOptions(queue, flags, context), batchFiles, batchSize, backlog, fresh, run };
  const producer = createProducer(context.fs, settings);
  // The producer refuses the options that it cannot send. That for zip may come from the environment, and has no use here.
  const by =
    (method: keyof Transfers): Transfers['sync'] =>
    (source, dest, { zip, ...options } = {}) =>
      producer[method](source, dest, options as object);
  return { copy: by('copy'), move: by('move'), sync: by('sync') };
}
