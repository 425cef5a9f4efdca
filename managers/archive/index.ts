import type { Archives, Packing } from '../../src/core/archives.js';
import { group } from '../../src/core/schema.js';
import type { Spool } from '../../src/core/spool.js';
import { diskSpool } from '../../src/stream/spool.js';
import { CODECS } from './codecs/index.js';
import { checkExpansion, checkNesting, metered } from './limits.js';
import type { Mounter } from './mounter.js';
import { zipSchema } from './options.js';

export type { Spool } from '../../src/core/spool.js';
export { memorySpool } from '../../src/stream/spool.js';
export type { ZipOptions } from './options.js';

const ZIP_EXTENSIONS = ['.zip', '.jar', '.war', '.ear'];

/** Zip and tar for one service. `spool` makes the place where bytes wait when a format cannot stream them. */
export function createArchives({ spool = diskSpool }: { spool?: () => Spool } = {}): Archives {
  let mounter: Promise<Mounter> | undefined;
  return {
    schema: { zip: group(zipSchema) },
    recognise,
    spool,
    async mount(scheme, container, limits) {
      checkNesting(container.at, limits);
      mounter ??= import('./mounter.js').then(({ Mounter }) => new Mounter(spool));
      return (await mounter).mount(scheme, container, limits);
    },
  };
}

function recognise(name: string): Packing | undefined {
  const endsIn = (extension: string) => name.toLowerCase().endsWith(extension);
  if (ZIP_EXTENSIONS.some(endsIn)) return { scheme: 'zip' };
  if (endsIn('.tar')) return { scheme: 'tar' };
  for (const codec of CODECS) {
    const extension = codec.extensions.find(endsIn);
    if (codec.tarExtensions.some(endsIn) || (extension && endsIn(`.tar${extension}`))) return { scheme: 'tar' };
    const stem = extension && name.slice(0, -extension.length);
    if (!stem || stem === '.' || stem === '..') continue;
    return {
      name: stem,
      decode: (body, limits) =>
        metered(
          body,
          (input) => codec.decode(input),
          (unpacked, consumed) => checkExpansion(unpacked, consumed, limits),
        ),
    };
  }
  return undefined;
}
