import type { TransferOptions } from '../../index.js';
import { type FlagGroup, flag } from '../command.js';
import { lastingUrl } from '../operands.js';
import { content, reading, writing } from './content.js';
import { headers, sideHeaders } from './headers.js';
import { queueing } from './queue.js';
import { selection } from './selection.js';
import { integer } from './values.js';

export const CONCURRENCY_FLAG = flag('--concurrency <n>', 'files at once (default: adaptive)', integer(1));
export const OVERWRITE_FLAG = flag('--overwrite <when>', 'when to replace a file that is there').choices([
  'always',
  'never',
  'changed',
]);
export const UNSAFE_LINKS_FLAG = flag(
  '--unsafe-links <how>',
  "for an archive's links that lead outside (default: fail)",
).choices(['fail', 'skip', 'keep']);

export const pace: FlagGroup<Pick<TransferOptions, 'concurrency' | 'continueOnError'>> = {
  title: 'Flags',
  flags: [CONCURRENCY_FLAG, flag('--continue-on-error', 'go on past a file that fails')],
  options: ({ concurrency, continueOnError }: TransferOptions) => ({ concurrency, continueOnError }),
};

export const tree: FlagGroup<Pick<TransferOptions, 'dryRun' | 'concurrency' | 'continueOnError'>> = {
  title: 'Flags',
  flags: [flag('-n, --dry-run', 'print what would be done, and change nothing'), ...pace.flags],
  options: ({ dryRun, concurrency, continueOnError }: TransferOptions) => ({ dryRun, concurrency, continueOnError }),
};

export const links: FlagGroup<{ followSymlinks?: boolean }> = {
  title: 'Flags',
  flags: [flag('-L, --follow-symlinks', 'take what a link points to in place of the link')],
  options: ({ followSymlinks }: TransferOptions) => ({ followSymlinks }),
};

export const comparing: FlagGroup<Pick<TransferOptions, 'compare'>> = {
  title: 'Flags',
  flags: [flag('--compare <how>', 'how a change is told (default: time)').choices(['time', 'content'])],
  options: ({ compare }: TransferOptions) => ({ compare }),
};

const placing: FlagGroup<TransferOptions> = {
  title: 'Flags',
  flags: [
    flag('-r, --recursive', 'accepted for habit: a directory is always taken whole'),
    OVERWRITE_FLAG,
    flag('--backup-dir <url>', 'first put there what is replaced or deleted at the destination'),
    flag('-x, --extract', 'unpack a source that is an archive or a compressed file'),
    UNSAFE_LINKS_FLAG,
    flag('--no-resume', 'keep no .partial file of a download'),
    flag('--resume-uploads', 'keep the parts of a broken upload to a bucket, and go on from them'),
  ],
  options({
    overwrite,
    backupDir,
    extract,
    unsafeLinks,
    resume,
    resumeUploads,
  }: TransferOptions & { backupDir?: string }) {
    return {
      overwrite,
      backup: backupDir === undefined ? undefined : lastingUrl(backupDir),
      extract,
      unsafeLinks,
      resumeUploads,
      resume: resume ? undefined : false,
    };
  },
};

/** The flags of `cp`, `mv` and `sync`. */
export const TRANSFER_GROUPS = [
  placing,
  comparing,
  tree,
  links,
  selection,
  content,
  reading,
  writing,
  headers,
  sideHeaders,
  queueing,
];
