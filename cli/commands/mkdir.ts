import type { CreateOptions } from '../../index.js';
import { defineCommand, flag, forEachOperand } from '../command.js';
import { mode } from '../flags/values.js';
import { toUrl } from '../operands.js';
import { objectRecord } from '../output.js';

export default defineCommand<{ mode?: number }, CreateOptions>({
  summary: 'Make directories, with their parents',
  operands: '<url...>',
  flags: [
    flag('-m, --mode <octal>', 'permission bits', mode),
    flag('-p, --parents', 'accepted for habit: parents are always made'),
  ],
  examples: ['afs mkdir me@host:releases/2026'],
  run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    return forEachOperand(invocation, args.map(toUrl), async (url) => {
      await output.account(objectRecord(await fs.create(url, { ...options, directory: true, mode: flags.mode })));
    });
  },
});
