import type { WalkOptions } from '../../index.js';
import { defineCommand, flag } from '../command.js';
import { headers } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { links } from '../flags/transfer.js';
import { integer } from '../flags/values.js';
import { formatSize, plural } from '../format.js';
import { toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';
import { forEachMatch, GLOB_FLAG } from '../patterns.js';

export default defineCommand<{ depth?: number; humanReadable?: boolean; glob?: boolean }, WalkOptions>({
  summary: 'Count the files under a directory, and add up their sizes',
  operands: '[url...]',
  flags: [
    flag('-d, --depth <n>', 'also print each directory, down to this depth', integer(0)),
    flag('--human-readable', 'print sizes such as 1.5 GiB (default: only on a terminal)'),
    GLOB_FLAG,
  ],
  groups: [links, selection, headers],
  examples: ['afs du s3://bucket --depth 1', 'afs du s3://bucket/logs --older 90d --json'],
  run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    const { depth = 0, humanReadable = process.stdout.isTTY } = flags;
    return forEachMatch(invocation, args.length > 0 ? args.map(toUrl) : ['.'], async (operand) => {
      const total = { files: 0, bytes: 0 };
      const directories = new Map<string, typeof total>();
      for await (const { type, path, size = 0 } of fs.walk(operand, options)) {
        const sums = [total];
        for (const directory of directoriesOf(type === 'directory' ? `${path}/` : path, depth)) {
          const sum = directories.get(directory) ?? { files: 0, bytes: 0 };
          directories.set(directory, sum);
          sums.push(sum);
        }
        if (type === 'directory') continue;
        for (const sum of sums) {
          sum.files++;
          if (type === 'file') sum.bytes += size;
        }
      }
      const url = withoutSecrets(operand);
      const rows = [...directories].sort(([a], [b]) => (a < b ? -1 : 1));
      for (const [path, { files, bytes }] of [...rows, ['', total] as const]) {
        const size = humanReadable ? formatSize(bytes) : String(bytes);
        const line = `${size.padStart(13)}  ${plural(files, 'file').padStart(14)}  ${path || url}`;
        await output.print({ url, path: path.slice(0, -1), files, bytes }, line);
      }
    });
  },
});

/** The first `depth` directories on the way to `path`, each with its final slash. */
function* directoriesOf(path: string, depth: number): Iterable<string> {
  for (let end = path.indexOf('/'), left = depth; end >= 0 && left > 0; end = path.indexOf('/', end + 1), left--) {
    yield path.slice(0, end + 1);
  }
}
