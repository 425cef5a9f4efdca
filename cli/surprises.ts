// Warnings for commands that are right by the rules, but seldom what was meant.
import { type ObjectEvent, parseUrl, type SyncOptions } from '../index.js';
import type { Context } from './command.js';
import { plural } from './format.js';
import { withoutSecrets } from './output.js';

/** Looks at the events of a transfer, and warns once if `target` is named like an archive but becomes a directory. */
export async function warningOfArchiveName({ fs, output }: Context, target: string) {
  const at = parseUrl(target);
  const inside = String(at.asDirectory());
  // The name alone decides, so the destination's own store is not asked.
  const { packing } = at.namesDirectory ? {} : await fs.capabilities(`./${at.name.replaceAll(/[^\w.]/g, '_')}`);
  let format = packing && 'scheme' in packing ? packing.scheme : undefined;
  return ({ dest }: ObjectEvent): void => {
    if (!format || !dest?.url.startsWith(inside)) return;
    output.warn(`${at} is taken for a directory; for an archive, write ${at}/${format}://`);
    format = undefined;
  };
}

/** The `beforeDelete` of a sync to `target`. */
export function warningOfEmptying(
  { output, options }: Context & { options: SyncOptions },
  target: string,
): SyncOptions['beforeDelete'] {
  return ({ files, sourceFiles }) => {
    if (sourceFiles > 0) return;
    const [lack, loss] = options.match
      ? ['the filters choose no file in the source', 'remove all that they choose in']
      : ['the source has no file', 'empty'];
    const plan = `${options.dryRun ? 'would' : 'is about to'} ${loss} ${withoutSecrets(target)}`;
    const advice = options.backup ? '' : '; --max-delete 50% would refuse that, and --backup-dir would keep the files';
    output.warn(`${lack}, so --delete ${plan} (${plural(files, 'file')})${advice}`);
  };
}
