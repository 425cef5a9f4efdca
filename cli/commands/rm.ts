import type { DeleteOptions } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { tree } from '../flags/transfer.js';
import { toUrl } from '../operands.js';
import { reportObjects } from '../report.js';

const depth: FlagGroup<DeleteOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'needed for a directory that is not empty'),
    flag('-f, --force', 'accepted for habit: a missing file is never an error'),
  ],
  options: ({ recursive }: DeleteOptions) => ({ recursive }),
};

export default defineCommand<object, DeleteOptions>({
  summary: 'Delete files or directories',
  operands: '<url...>',
  groups: [depth, tree, selection, headers],
  examples: ['afs rm s3://bucket/old.log', 'afs rm -r s3://bucket/logs --older 90d --dry-run'],
  run(invocation) {
    const { fs, output, args, options } = invocation;
    const onObject = reportObjects(output, options.dryRun);
    return forEachOperand(invocation, args.map(toUrl), (url) => fs.delete(url, { ...options, onObject }));
  },
});
