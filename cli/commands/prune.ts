import type { CallOptions } from '../../index.js';
import { createCache, type PruneOptions } from '../../src/manifest/index.js';
import { defineCommand, flag, UsageError } from '../command.js';
import { duration, size } from '../flags/values.js';
import { formatSize, plural } from '../format.js';
import { toUrl } from '../operands.js';

export default defineCommand<PruneOptions & { prefix?: string }, CallOptions>({
  summary: 'Delete the oldest entries of a cache',
  operands: '<cache>',
  flags: [
    flag('--max-size <size>', 'keep at most this much', size),
    flag('--max-age <time>', 'keep what was written within this time, such as 30d', duration()),
    flag('--prefix <text>', "what stands before the digest in each entry's name"),
    flag('-n, --dry-run', 'count what would be deleted, and change nothing'),
  ],
  examples: ['afs prune ~/.cache/afs --max-size 20G --max-age 30d'],
  async run({ fs, output, args, flags: { maxSize, maxAge, prefix, dryRun }, call: { signal, ...call } }) {
    if (maxSize === undefined && maxAge === undefined) throw new UsageError('give --max-size, --max-age or both');
    const result = await createCache(fs, toUrl(args[0]), { ...call, prefix }).prune({
      maxSize,
      maxAge,
      dryRun,
      signal,
    });
    const gone = `${plural(result.deleted, 'file')} (${formatSize(result.deletedBytes)}) ${dryRun ? 'would be ' : ''}deleted`;
    output.note(`${gone}, ${result.kept} (${formatSize(result.keptBytes)}) kept`);
    await output.account(result);
  },
});
