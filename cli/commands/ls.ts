import type { ListOptions, Matcher, StorageObject } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand, type Invocation } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { links } from '../flags/transfer.js';
import { integer } from '../flags/values.js';
import { formatMode, formatSize } from '../format.js';
import { refuseOthers, toUrl } from '../operands.js';
import { objectRecord, withoutSecrets } from '../output.js';
import { GLOB_FLAG, matchesOf, sortedMatchesOf } from '../patterns.js';

const ONLY_SCHEME = /^(?!file:)[a-z][a-z0-9+.-]+:\/\/$/i;

interface ListFlags {
  long?: boolean;
  humanReadable?: boolean;
  walk?: boolean;
  glob?: boolean;
  json?: boolean;
}

const listing: FlagGroup<ListOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'list all that is inside'),
    flag('-R', 'the same as -r').implies({ recursive: true }).hideHelp(),
    flag('--after <path>', 'start after this path, such as the last line of the page before', pathOrDirectory),
    flag('--offset <n>', 'leave out the first n', integer(0)),
    flag('--limit <n>', 'list at most n', integer(0)),
  ],
  options: ({ recursive, after, offset, limit }: ListOptions) => ({ recursive, after, offset, limit }),
};

export default defineCommand<ListFlags, ListOptions>({
  summary: 'List a directory, sorted by path; or with s3:// alone, the buckets',
  operands: '[url...]',
  flags: [
    flag('-l, --long', 'also print mode, size and time'),
    flag('--human-readable', 'like -l, with sizes such as 1.5 GiB').implies({ long: true }),
    flag('--walk', 'like -r, but unsorted: print each entry as it is found').conflicts(['after', 'offset', 'limit']),
    GLOB_FLAG,
  ],
  groups: [listing, links, selection, headers],
  examples: [
    'afs ls -l s3://bucket/logs',
    'afs ls -r app.zip/zip://localhost/ --include "*.xml"',
    'afs ls --glob "s3://logs/2026/*/app-*.gz"',
  ],
  async run(invocation) {
    const { output, args, flags } = invocation;
    const urls =
      args.length > 0 ? args.map((operand) => (ONLY_SCHEME.test(operand) ? operand : toUrl(operand))) : ['.'];
    let hasListed = false;
    const succeeded = await forEachOperand(invocation, urls, async (url) => {
      const objects = await objectsAt(invocation, url);
      if (urls.length > 1 && !flags.json)
        await output.print({}, `${ONLY_SCHEME.test(url) ? url : withoutSecrets(url)}:`);
      for await (const object of objects) {
        hasListed = true;
        await output.print(
          flags.json ? objectRecord(object) : {},
          flags.long ? longLine(object, flags) : shortLine(object),
        );
      }
    });
    // Filters may well be meant to list only directories.
    if (hasListed) output.finalWarnings.clear();
    return succeeded;
  },
});

function objectsAt(invocation: Invocation<ListFlags, ListOptions>, url: string) {
  const { fs, flags, options, call } = invocation;
  if (ONLY_SCHEME.test(url)) {
    refuseOthers({ ...options, ...(flags.walk && { walk: true }) }, Object.keys(call), 'a list of buckets');
    return fs.listBuckets(url, call);
  }
  if (flags.glob) return matching(invocation, url);
  const { recursive: _implied, ...walk } = options;
  return flags.walk ? fs.walk(url, walk) : fs.list(url, options);
}

async function* matching(invocation: Invocation<ListFlags, ListOptions>, pattern: string) {
  const { flags, options, call } = invocation;
  refuseOthers(options, [...Object.keys(call), 'http', 'match', 'followSymlinks'], '--glob; write ** for any depth');
  const match = options.match as Matcher | undefined;
  for await (const object of await (flags.walk ? matchesOf : sortedMatchesOf)(invocation, pattern)) {
    if (!match || match(object)) yield object;
  }
}

/** A bucket may hold a file and a directory of one path. A listing shows the directory with a final slash. */
function pathOrDirectory(text: string): ListOptions['after'] {
  return text.endsWith('/') ? { path: text.slice(0, -1), type: 'directory' } : { path: text, type: 'file' };
}

function shortLine({ path, name, type }: StorageObject): string {
  return (path || name) + (type === 'directory' ? '/' : '');
}

function longLine(object: StorageObject, { humanReadable }: ListFlags): string {
  const { mode, size, modified, linkTarget } = object;
  return [
    (mode === undefined ? '-' : formatMode(mode)).padStart(4),
    (size === undefined ? '-' : humanReadable ? formatSize(size) : String(size)).padStart(13),
    (modified?.toISOString().replace(/\.\d+/, '') ?? '-').padEnd(20),
    shortLine(object) + (linkTarget === undefined ? '' : ` -> ${linkTarget}`),
  ].join('  ');
}
