import { parseUrl, type TransferOptions } from '../../index.js';
import { defineCommand, UsageError } from '../command.js';
import { range } from '../flags/content.js';
import { remoteName } from '../flags/headers.js';
import { TRANSFER_GROUPS } from '../flags/transfer.js';
import { STANDARD, toUrl } from '../operands.js';
import { GLOB_FLAG } from '../patterns.js';
import { printFile, saveInput } from '../streams.js';
import { transferMatches } from '../transfer.js';

export default defineCommand<{ json?: boolean; queue?: string; glob?: boolean }, TransferOptions>({
  summary: 'Copy files or directories',
  operands: '<source> [dest...]',
  usage: '<source...> [dest]',
  flags: [GLOB_FLAG],
  groups: [...TRANSFER_GROUPS, range, remoteName],
  examples: [
    'afs cp https://example.com/big.iso',
    'afs cp ./site s3://bucket/site --exclude "*.map"',
    'afs cp s3://bucket/release.tar.gz ./release --extract',
    'pg_dump shop | afs cp - me@backup:dumps/shop.sql',
  ],
  async run(invocation) {
    const { args, flags, options } = invocation;
    const [first] = args;
    const sources = args.length > 1 ? args.slice(0, -1) : args;
    const dest = args.length > 1 ? args.at(-1) : undefined;
    if (dest === undefined && (first === STANDARD || (parseUrl(toUrl(first)).scheme === 'file' && !options.extract))) {
      throw new UsageError('a destination is needed');
    }
    if ((flags.queue !== undefined || flags.glob) && args.includes(STANDARD)) {
      throw new UsageError(`--${flags.glob ? 'glob' : 'queue'} does not work with standard input or output`);
    }
    if (args.length === 2 && dest === STANDARD) {
      if (flags.json) throw new UsageError('--json does not work with standard output');
      return printFile(invocation, toUrl(first), options);
    }
    if (args.length === 2 && first === STANDARD) return saveInput(invocation, toUrl(dest ?? ''), options);
    return transferMatches(invocation, 'copy', sources, dest);
  },
});
