import type { CallOptions, StorageError } from '../../index.js';
import { defineCommand, flag, forEachOperand } from '../command.js';
import { bucketUrl } from '../operands.js';
import { Removals } from '../report.js';

export default defineCommand<{ force?: boolean }, CallOptions>({
  summary: 'Remove buckets that are empty',
  operands: '<url...>',
  flags: [flag('--force', 'first delete every object in the bucket')],
  examples: ['afs rb s3://photos', 'afs rb gs://scratch --force'],
  run(invocation) {
    const { fs, output, args, flags, call } = invocation;
    return forEachOperand(invocation, args.map(bucketUrl), async (url) => {
      await fs.deleteBucket(url, call).catch(async (error: StorageError) => {
        if (error.code !== 'PRECONDITION_FAILED') throw error;
        if (!flags.force)
          throw Object.assign(error, { message: `${error.message}; --force deletes its objects first` });
        const removals = new Removals(output);
        await fs
          .delete(url, { ...call, recursive: true, onObject: removals.onObject })
          .finally(() => removals.summarise());
        await fs.deleteBucket(url, call);
      });
      output.summary(`removed ${url}`);
      await output.account({ action: 'delete', url });
    });
  },
});
