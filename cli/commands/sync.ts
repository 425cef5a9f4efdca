import type { SyncOptions } from '../../index.js';
import { defineCommand, type FlagGroup, flag } from '../command.js';
import { TRANSFER_GROUPS } from '../flags/transfer.js';
import { countOrShare } from '../flags/values.js';
import { toUrl } from '../operands.js';
import { warningOfEmptying } from '../surprises.js';
import { transfer } from '../transfer.js';

const mirroring: FlagGroup<SyncOptions> = {
  title: 'Flags',
  flags: [
    flag('--delete', 'once all else has succeeded, delete what the source lacks'),
    flag('--max-delete <n>', 'delete nothing if more files would go: a number, or a share such as 10%', countOrShare),
  ],
  options: (flags: SyncOptions) => ({ delete: flags.delete, maxDelete: flags.maxDelete }),
};

export default defineCommand<object, SyncOptions>({
  summary: 'Copy only what is new or changed',
  operands: '<source> <dest>',
  groups: [mirroring, ...TRANSFER_GROUPS],
  examples: ['afs sync ./site s3://bucket/site --delete --dry-run', 'afs sync . me@host:app --ignore-file .gitignore'],
  run(invocation) {
    const [source, dest = ''] = invocation.args;
    const options = { ...invocation.options, beforeDelete: warningOfEmptying(invocation, toUrl(dest)) };
    return transfer({ ...invocation, options }, 'sync', [source], dest);
  },
});
