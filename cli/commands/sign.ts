import { InvalidArgumentError } from 'commander';
import type { SignOptions } from '../../index.js';
import { defineCommand, type FlagGroup, flag, forEachOperand } from '../command.js';
import { duration } from '../flags/values.js';
import { toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';

const signing: FlagGroup<SignOptions> = {
  title: 'Flags',
  flags: [
    flag('--method <name>', 'GET or PUT (default: GET)', method),
    flag('--expires-in <time>', 'how long the URL works (default: 1h)', duration('s')),
  ],
  options: ({ method, expiresIn }: SignOptions) => ({ method, expiresIn: expiresIn && Math.ceil(expiresIn / 1000) }),
};

export default defineCommand<object, SignOptions>({
  summary: 'Print a URL that anyone can use until it expires (s3, gs)',
  operands: '<url...>',
  groups: [signing],
  examples: ['afs sign s3://bucket/report.pdf --expires-in 7d'],
  run(invocation) {
    const { fs, output, args, options } = invocation;
    return forEachOperand(invocation, args.map(toUrl), async (url) => {
      const signed = await fs.sign(url, options);
      await output.print({ url: withoutSecrets(url), signed }, signed);
    });
  },
});

function method(text: string): string {
  if (/^(get|put)$/i.test(text)) return text.toUpperCase();
  throw new InvalidArgumentError('It must be GET or PUT');
}
