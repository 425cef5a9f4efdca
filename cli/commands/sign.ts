import { InvalidArgumentError } from 'commander';
import type { SignOptions } from '../../index.js';
import { defineCommand, type FlagGroup, flag } from '../command.js';
import { duration, size } from '../flags/values.js';
import { toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';
import { forEachMatch, GLOB_FLAG } from '../patterns.js';

const signing: FlagGroup<SignOptions> = {
  title: 'Flags',
  flags: [
    flag('--method <name>', 'GET or PUT (default: GET)', method),
    flag('--expires-in <time>', 'how long the URL works (default: 1h)', duration('s')),
    flag('--content-type <type>', 'the Content-Type that a GET is answered with, or that an upload must have'),
    flag('--content-disposition <value>', 'likewise, the Content-Disposition'),
  ],
  options: ({ method, expiresIn, contentType, contentDisposition }: SignOptions) => ({
    method,
    expiresIn: expiresIn && Math.ceil(expiresIn / 1000),
    contentType,
    contentDisposition,
  }),
};

export default defineCommand<{ form?: boolean; maxSize?: number; glob?: boolean }, SignOptions>({
  summary: 'Print a URL that anyone can use until it expires (s3, gs, az)',
  operands: '<url...>',
  flags: [
    flag('--form', "print the url and fields of a browser's upload form, as JSON").conflicts(['method', 'glob']),
    flag('--max-size <size>', 'like --form, which takes at most this much', size)
      .implies({ form: true })
      .conflicts(['method', 'glob']),
    GLOB_FLAG,
  ],
  groups: [signing],
  examples: ['afs sign s3://bucket/report.pdf --expires-in 7d'],
  run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    return forEachMatch(invocation, args.map(toUrl), async (url) => {
      if (flags.form) {
        const form = await fs.signForm(url, { ...options, maxSize: flags.maxSize });
        return output.print(form, JSON.stringify(form));
      }
      const signed = await fs.sign(url, options);
      await output.print({ url: withoutSecrets(url), signed }, signed);
    });
  },
});

function method(text: string): string {
  if (/^(get|put)$/i.test(text)) return text.toUpperCase();
  throw new InvalidArgumentError('It must be GET or PUT');
}
