import { setImmediate } from 'node:timers/promises';
import type { DeleteOptions, Matcher } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand, type Invocation } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { tree } from '../flags/transfer.js';
import { toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';
import { GLOB_FLAG, hasWildcard, patternOf } from '../patterns.js';
import { Removals } from '../report.js';

interface RemoveFlags {
  force?: boolean;
  glob?: boolean;
}

const depth: FlagGroup<DeleteOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'needed for a directory that is not empty'),
    flag('-f, --force', 'do not warn of a missing file, which is never an error'),
  ],
  options: ({ recursive }: DeleteOptions) => ({ recursive }),
};

export default defineCommand<RemoveFlags, DeleteOptions>({
  summary: 'Delete files or directories',
  operands: '<url...>',
  flags: [GLOB_FLAG],
  groups: [depth, tree, selection, headers],
  examples: ['afs rm s3://bucket/old.log', 'afs rm -r s3://bucket/logs --older 90d --dry-run'],
  async run(invocation) {
    const removals = new Removals(invocation.output, invocation.options.dryRun);
    try {
      return await forEachOperand(invocation, invocation.args.map(toUrl), (url) => remove(invocation, url, removals));
    } finally {
      removals.summarise();
    }
  },
});

async function remove(invocation: Invocation<RemoveFlags, DeleteOptions>, url: string, removals: Removals) {
  const { fs, output, flags, options, call } = invocation;
  const [{ onObject, count }, { warnings }] = [removals, output];
  const warn = (problem: string) => output.warn(`${withoutSecrets(url)}: ${problem}`);
  const pattern = flags.glob ? await patternOf(url, options.match as Matcher, options.recursive) : undefined;
  const chosen = pattern && { match: pattern.match, recursive: true };
  await fs.delete(pattern?.root ?? url, { ...options, ...chosen, onObject });
  if (pattern?.hasPassedOver) warn('the directories that match are left; -r deletes them too');
  if (removals.count > count) return;
  // If it is there, the filters are the cause, and have their own warning.
  if (pattern ? pattern.hasMatched : options.match && (await fs.exists(url, call).catch(() => true))) return;
  output.finalWarnings.clear();
  // The library warns of a missing bucket itself, a tick later.
  await setImmediate();
  if (output.warnings > warnings) return;
  if (!pattern && hasWildcard(url))
    warn('nothing has this very name, so nothing was deleted; for a pattern, add --glob');
  else if (!flags.force)
    warn(`${pattern ? 'nothing matches this pattern' : 'nothing is there to delete'}; -f leaves this warning out`);
}
