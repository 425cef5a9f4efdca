import type { CallOptions } from '../../index.js';
import { defineCommand, flag, forEachOperand } from '../command.js';
import { duration } from '../flags/values.js';
import { formatSize, plural } from '../format.js';
import { toUrl } from '../operands.js';
import { reportObjects } from '../report.js';

export default defineCommand<{ olderThan?: number; dryRun?: boolean }, CallOptions>({
  summary: 'Remove what killed runs left: staging files, locks, parts and uploads',
  operands: '<url...>',
  flags: [
    flag('--older-than <time>', 'only what has been untouched for this long (default: 1d)', duration()),
    flag('-n, --dry-run', 'print what would be removed, and change nothing'),
  ],
  examples: ['afs clean s3://bucket/backups --dry-run', 'afs clean /data --older-than 7d'],
  run(invocation) {
    const { fs, output, args, call, flags } = invocation;
    const { olderThan, dryRun } = flags;
    const onObject = reportObjects(output, dryRun);
    return forEachOperand(invocation, args.map(toUrl), async (url) => {
      const result = await fs.clean(url, { ...call, olderThan, dryRun, onObject });
      output.note(
        `${plural(result.deleted, 'leftover')} (${formatSize(result.bytes)}) ${dryRun ? 'would be ' : ''}removed`,
      );
      await output.account({ action: 'summary', ...result });
    });
  },
});
