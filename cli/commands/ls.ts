import type { ListOptions, StorageObject } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { links } from '../flags/transfer.js';
import { integer } from '../flags/values.js';
import { formatMode } from '../format.js';
import { toUrl } from '../operands.js';
import { objectRecord, withoutSecrets } from '../output.js';

const listing: FlagGroup<ListOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'list all that is inside'),
    flag('-R', 'the same as -r').implies({ recursive: true }).hideHelp(),
    flag('--offset <n>', 'leave out the first n', integer(0)),
    flag('--limit <n>', 'list at most n', integer(0)),
  ],
  options: ({ recursive, offset, limit }: ListOptions) => ({ recursive, offset, limit }),
};

export default defineCommand<{ long?: boolean; walk?: boolean; json?: boolean }, ListOptions>({
  summary: 'List a directory, sorted by path',
  operands: '[url...]',
  flags: [
    flag('-l, --long', 'also print mode, size and time'),
    flag('--walk', 'like -r, but unsorted: print each entry as it is found').conflicts(['offset', 'limit']),
  ],
  groups: [listing, links, selection, headers],
  examples: ['afs ls -l s3://bucket/logs', 'afs ls -r app.zip/zip://localhost/ --include "*.xml"'],
  run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    const urls = args.length > 0 ? args.map(toUrl) : ['.'];
    return forEachOperand(invocation, urls, async (url) => {
      const { recursive: _implied, ...walk } = options;
      const objects = flags.walk ? fs.walk(url, walk) : await fs.list(url, options);
      if (urls.length > 1 && !flags.json) await output.print({}, `${withoutSecrets(url)}:`);
      for await (const object of objects) {
        await output.print(flags.json ? objectRecord(object) : {}, flags.long ? longLine(object) : shortLine(object));
      }
    });
  },
});

function shortLine({ path, name, type }: StorageObject): string {
  return (path || name) + (type === 'directory' ? '/' : '');
}

function longLine(object: StorageObject): string {
  const { mode, size, modified, linkTarget } = object;
  return [
    (mode === undefined ? '-' : formatMode(mode)).padStart(4),
    String(size ?? '-').padStart(13),
    (modified?.toISOString().replace(/\.\d+/, '') ?? '-').padEnd(20),
    shortLine(object) + (linkTarget === undefined ? '' : ` -> ${linkTarget}`),
  ].join('  ');
}
