import type { CallOptions } from '../../index.js';
import type { WorkerOptions } from '../../src/queue/index.js';
import { defineCommand, flag, UsageError } from '../command.js';
import { type QueueFlags, queueName, queueOptions } from '../flags/queue.js';
import { duration, each, integer } from '../flags/values.js';
import { toUrl } from '../operands.js';
import { reportObjects } from '../report.js';

type Flags = QueueFlags & Pick<WorkerOptions, 'batches' | 'lockTime'> & { allow?: string[] };

export default defineCommand<Flags, CallOptions>({
  summary: 'Carry the files of transfers that were started with --queue',
  operands: '',
  flags: [
    flag('--queue <url>', 'the Redis to take batches from'),
    queueName,
    flag('--allow <url>', 'work only under these base URLs', each),
    flag('--batches <n>', 'batches at once (default: 2)', integer(1)),
    flag('--lock-time <time>', 'how long a silent worker keeps a batch (default: 20s)', duration()),
  ],
  examples: ['afs worker --queue redis://queue.internal --allow s3://old --allow gs://new'],
  async run(invocation) {
    const { fs, flags, output } = invocation;
    const { signal, ...call } = invocation.call;
    if (flags.queue === undefined) throw new UsageError('--queue is needed');
    const { runWorker } = await import('../../src/queue/index.js');
    await runWorker(fs, {
      ...queueOptions(flags.queue, flags, invocation),
      allow: flags.allow?.map(toUrl),
      batches: flags.batches,
      lockTime: flags.lockTime,
      signal,
      call,
      onReady() {
        output.note('waiting for batches');
        output.account({ action: 'ready' });
      },
      onObject: reportObjects(output),
    });
  },
});
