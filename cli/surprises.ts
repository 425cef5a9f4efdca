// Warnings for commands that are right by the rules, but seldom what was meant.
import { type ObjectEvent, parseUrl, type SyncOptions } from '../index.js';
import type { Context } from './command.js';
import { withoutSecrets } from './output.js';

/** Looks at the events of a transfer to `target`, and warns of each surprise once. */
export async function watchTransfer(
  { fs, output, options }: Context & { options: SyncOptions },
  target: string,
): Promise<(event: ObjectEvent) => void> {
  const at = parseUrl(target);
  const shown = withoutSecrets(target);
  const inside = String(at.asDirectory());
  // The name alone decides, so the destination's own store is not asked.
  const { packing } = at.namesDirectory ? {} : await fs.capabilities(`./${at.name.replaceAll(/[^\w.]/g, '_')}`);
  let format = packing && 'scheme' in packing ? packing.scheme : undefined;
  let mayEmpty = options.delete;
  return ({ action, object, dest }) => {
    if (format && dest?.url.startsWith(inside)) {
      output.warn(`${shown} is taken for a directory; for an archive, write ${shown}/${format}://`);
      format = undefined;
    }
    if (!mayEmpty || object.type === 'directory') return;
    // Deleting comes last, so it is the first thing to befall a file only if the source has none.
    mayEmpty = false;
    if (action !== 'delete') return;
    const loss = options.match ? `all that the filters choose in ${shown}` : `all of ${shown}`;
    const advice = options.backup ? '' : '; --max-delete 50% would refuse that, and --backup-dir would keep it';
    output.warn(`the source has no file, so --delete removes ${loss}${advice}`);
  };
}
