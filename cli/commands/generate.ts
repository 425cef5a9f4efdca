import { parseUrl } from '../../index.js';
import {
  formatManifest,
  type GenerateOptions,
  generateManifest,
  manifestFromChecksums,
} from '../../src/manifest/index.js';
import { defineCommand, type FlagGroup, flag, type Invocation } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { links } from '../flags/transfer.js';
import { integer } from '../flags/values.js';
import { plural } from '../format.js';
import { outputUrl, refuseOthers, toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';
import { textSource } from '../streams.js';

interface GenerateFlags {
  output?: string;
  checksums?: boolean;
  json?: boolean;
}

const generating: FlagGroup<GenerateOptions> = {
  title: 'Flags',
  flags: [
    flag('--base-url <url>', 'fill in each url, as the path under this', toUrl),
    flag('--concurrency <n>', 'files at once (default: 16)', integer(1)),
  ],
  options: ({ baseUrl, concurrency }: GenerateOptions) => ({ baseUrl, concurrency }),
};

export default defineCommand<GenerateFlags, GenerateOptions>({
  summary: 'Write the manifest of a directory, or of a checksum file',
  operands: '<url>',
  flags: [
    flag('-o, --output <file>', 'write it here (default: standard output)'),
    flag('--checksums', 'the operand is a file such as SHA256SUMS'),
  ],
  groups: [generating, links, selection, headers],
  examples: [
    'afs generate ./models --base-url https://cdn.example.com/models -o manifest.yaml',
    'afs generate --checksums https://example.com/v2/SHA256SUMS | afs fetch -',
  ],
  async run(invocation) {
    const { fs, output, args, flags, call } = invocation;
    const target = outputUrl(flags.output, args[0]);
    const { manifest, isWhole } = await (flags.checksums ? fromChecksums(invocation) : fromFiles(invocation, target));
    if (target && !isWhole && (await fs.exists(target, call))) {
      output.warn(`${withoutSecrets(target)}: left as it was, for not every file could be read`);
      return false;
    }
    if (target) await fs.upload(target, formatManifest(manifest), call);
    else if (!flags.json) await output.write(formatManifest(manifest));
    if (flags.json) for (const { name, url, sha256 } of manifest.files) await output.print({ url, dest: name, sha256 });
    if (target) output.summary(`${plural(manifest.files.length, 'file')} listed in ${withoutSecrets(target)}`);
    return isWhole;
  },
});

async function fromChecksums({ fs, args, call, options }: Invocation<GenerateFlags, GenerateOptions>) {
  refuseOthers(options, [...Object.keys(call), 'http', 'baseUrl'], '--checksums');
  return { manifest: await manifestFromChecksums(fs, await textSource(args[0], call), options), isWhole: true };
}

async function fromFiles({ fs, output, args, options }: Invocation<GenerateFlags, GenerateOptions>, target?: string) {
  const url = toUrl(args[0]);
  let isWhole = true;
  const onSkip: GenerateOptions['onSkip'] = (object, error) => {
    if (error) output.error(error);
    else output.warn(`${withoutSecrets(object.url)}: left out, for it is a link`);
    isWhole &&= !error;
  };
  const { files } = await output.withProgress((bars) =>
    generateManifest(fs, url, { ...options, onSkip, onProgress: bars?.track() }),
  );
  // A manifest that is kept among its files cannot hold its own digest.
  const own = target && parseUrl(target).href;
  return { manifest: { files: files.filter(({ name }) => parseUrl(url).child(name).href !== own) }, isWhole };
}
