import type { CallOptions } from '../../index.js';
import { defineCommand, forEachOperand } from '../command.js';
import { bucketUrl } from '../operands.js';

export default defineCommand<{ region?: string }, CallOptions>({
  summary: 'Make buckets',
  operands: '<url...>',
  examples: ['afs mb s3://photos --region eu-west-1', 'afs mb gs://photos --project shop --region europe-west1'],
  run(invocation) {
    const { fs, output, args, flags, call } = invocation;
    return forEachOperand(invocation, args.map(bucketUrl), async (url) => {
      await fs.createBucket(url, { ...call, gs: { ...call.gs, location: flags.region } });
      output.summary(`made ${url}`);
      await output.account({ action: 'mkdir', url });
    });
  },
});
