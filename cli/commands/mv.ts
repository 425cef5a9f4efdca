import type { TransferOptions } from '../../index.js';
import { defineCommand } from '../command.js';
import { TRANSFER_GROUPS } from '../flags/transfer.js';
import { GLOB_FLAG } from '../patterns.js';
import { transferMatches } from '../transfer.js';

export default defineCommand<object, TransferOptions>({
  summary: 'Move files or directories; a source is deleted once its copy is committed',
  operands: '<source> <dest...>',
  usage: '<source...> <dest>',
  flags: [GLOB_FLAG],
  groups: TRANSFER_GROUPS,
  examples: ['afs mv s3://logs/2025 gs://archive/2025', 'afs mv ./outbox me@host:inbox --older 10m'],
  run: (invocation) => transferMatches(invocation, 'move', invocation.args.slice(0, -1), invocation.args.at(-1)),
});
