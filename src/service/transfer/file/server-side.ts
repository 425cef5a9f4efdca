import { ATTRIBUTES } from '../../../core/attributes.js';
import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Call, CopySource, Entry } from '../../../core/manager.js';
import { MIB } from '../../../core/options.js';
import { Multipart, type WriteTerms, writeCall } from '../../../stream/multipart.js';
import { partSizeFor } from '../../../stream/part-size.js';
import { entryIfItHolds } from '../../../stream/writer.js';
import type { Store } from '../../store/store.js';
import type { ContentRules } from '../rules.js';

/** A copied part takes none of our memory, so it can be large. */
const COPY_PART = 256 * MIB;

/** Copies within one store, in parts if the file is large. Gives `undefined` if the bytes must be streamed. */
export async function copyOnServer(
  source: Store,
  from: Omit<CopySource, 'options'>,
  dest: Store,
  to: Location,
  terms: WriteTerms,
  onTotal: (bytes: number) => void,
): Promise<Entry | undefined> {
  const { manager, capabilities } = dest;
  const { size = 0, version } = from.entry;
  const origin = { at: from.at, entry: from.entry, options: source.settings.options };
  const confirm = async () => {
    const reader = await source.open(from.at, { version });
    return entryIfItHolds(dest, to, size, () => reader.body()).finally(() => reader.close());
  };
  try {
    if (size > (capabilities.maxCopySize ?? Infinity)) return await copyInParts(origin, dest, to, terms, onTotal);
    return await dest.call(to, async (call) => manager.copy?.(origin, to, writeCall(call, terms)), {
      name: 'copy',
      silentWork: size,
      confirm,
    });
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED')) return undefined;
    throw error;
  }
}

async function copyInParts(
  from: CopySource,
  dest: Store,
  to: Location,
  terms: WriteTerms,
  onTotal: (bytes: number) => void,
): Promise<Entry | undefined> {
  const { parts: limits, maxCopySize = COPY_PART } = dest.capabilities;
  const { size = 0 } = from.entry;
  if (!limits) return undefined;
  const minSize = Math.max(limits.minSize, Math.min(COPY_PART, maxCopySize, limits.maxSize ?? Infinity));
  const partSize = partSizeFor({ ...limits, minSize }, size);
  let total = 0;
  return Multipart.run(dest, to, terms, async (parts) => {
    const upload = await parts.start();
    const copyPart = upload.copyPart?.bind(upload);
    if (!copyPart) throw new StorageError('UNSUPPORTED', 'this store cannot copy in parts');
    for (let offset = 0, number = 1; offset < size; offset += partSize, number++) {
      const part = { number, offset, size: Math.min(partSize, size - offset), last: offset + partSize >= size };
      await parts.vacancy();
      parts.send(
        part.size,
        (call) => copyPart(part, from, call),
        { silentWork: part.size, offset },
        (outcome) => {
          if (outcome === 'failed') return;
          total += part.size;
          onTotal(total);
        },
      );
    }
    return parts.commit();
  });
}

/** A rename can neither change an object nor set conditions. */
export function mayRename(source: Store, dest: Store, rules: ContentRules): boolean {
  const { options, capabilities } = dest;
  const setsAttributes = ATTRIBUTES.some(
    (name) => options[name] !== undefined && capabilities.attributes?.includes(name),
  );
  const isConditional = options.ifAbsent || options.ifVersion !== undefined;
  const isPlainMove = rules.isMove && !rules.needsBytes && !setsAttributes && !isConditional;
  return isPlainMove && source.manager === dest.manager && source.manager.move !== undefined;
}

/** Renames within one store. False if the object must be copied instead. */
export function renameOnServer(source: Store, from: Location, dest: Store, to: Location): Promise<boolean> {
  const confirm = async () => (!(await source.existing(from)) && (await dest.existing(to)) ? true : undefined);
  const request = async (call: Call) => (await source.manager.move?.(from, to, call)) ?? false;
  return source.call(from, request, { confirm });
}
