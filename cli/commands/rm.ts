import type { DeleteOptions } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { tree } from '../flags/transfer.js';
import { toUrl } from '../operands.js';
import { Removals } from '../report.js';
import { warnOfNothingToDelete } from '../surprises.js';

const depth: FlagGroup<DeleteOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'needed for a directory that is not empty'),
    flag('-f, --force', 'do not warn of a missing file, which is never an error'),
  ],
  options: ({ recursive }: DeleteOptions) => ({ recursive }),
};

export default defineCommand<{ force?: boolean }, DeleteOptions>({
  summary: 'Delete files or directories',
  operands: '<url...>',
  groups: [depth, tree, selection, headers],
  examples: ['afs rm s3://bucket/old.log', 'afs rm -r s3://bucket/logs --older 90d --dry-run'],
  async run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    const removals = new Removals(output, options.dryRun);
    try {
      return await forEachOperand(invocation, args.map(toUrl), async (url) => {
        const before = removals.count;
        await fs.delete(url, { ...options, onObject: removals.onObject });
        if (removals.count > before || (options.match && (await fs.exists(url, invocation.call).catch(() => true))))
          return;
        output.finalWarnings.clear();
        warnOfNothingToDelete(invocation, url, flags.force);
      });
    } finally {
      removals.summarise();
    }
  },
});
