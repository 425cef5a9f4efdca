import { type EmbedOptions, embed } from '../../faker/index.js';
import { parseUrl, type StorageObject } from '../../index.js';
import { defineCommand, flag, UsageError } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { links } from '../flags/transfer.js';
import { outputUrl, toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';

interface EmbedFlags {
  output?: string;
  loader?: boolean;
  json?: boolean;
}

export default defineCommand<EmbedFlags, EmbedOptions>({
  summary: 'Write a TypeScript or JavaScript module that holds a tree of files',
  operands: '<url>',
  flags: [
    flag('-o, --output <file>', 'write it here, as JavaScript for .js or .mjs (default: standard output)'),
    flag('--loader', 'also export load(fs, url), which writes the files to mem:// or any store'),
  ],
  groups: [links, selection, headers],
  examples: [
    'afs embed ./templates -o src/templates.ts',
    'afs embed s3://bucket/fixtures --loader -o test/fixtures.ts',
  ],
  async run({ fs, output, args, flags, options, call }) {
    const target = outputUrl(flags.output, args[0]);
    const at = target === undefined ? undefined : parseUrl(target);
    if (at?.name.endsWith('.cjs')) throw new UsageError('the output is an ES module, so it cannot be a .cjs file');
    if (flags.json && !at) throw new UsageError('--json needs --output');
    const source = await embed(fs, toUrl(args[0]), {
      ...options,
      match: at ? excluding(at.href, options.match) : options.match,
      loader: flags.loader,
      language: /\.m?js$/.test(at?.name ?? '') ? 'js' : 'ts',
    });
    if (target === undefined) return output.write(source);
    const { size } = await fs.upload(target, source, call);
    if (flags.json) await output.print({ url: withoutSecrets(target), size });
    output.summary(`wrote ${withoutSecrets(target)}`);
  },
});

/** A module that is kept among its files must not hold its own last version. */
function excluding(href: string, match: EmbedOptions['match']): EmbedOptions['match'] {
  const picks = typeof match === 'function' ? match : undefined;
  const isWanted = (object: StorageObject) => parseUrl(object.url).href !== href && (picks?.(object) ?? true);
  return Object.assign(isWanted, { prune: picks?.prune, roots: picks?.roots });
}
