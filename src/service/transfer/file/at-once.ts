// A short cut round the read engine, which costs more than the read of a small local file.
import { hasCode } from '../../../core/errors.js';
import type { Call } from '../../../core/manager.js';
import { Collected } from '../../../stream/body.js';
import type { Store } from '../../store/store.js';
import type { ContentRules } from '../rules.js';
import type { Item } from '../steps.js';
import { isPlainRead, type Opened } from './open.js';

/** All of a small local file, if it is wanted whole, is still as it was listed, and comes in one chunk. */
export function readAtOnce(item: Item, source: Store, rules: ContentRules): Promise<Opened | undefined> | undefined {
  const { at, object, reader } = item;
  const isFree = source.capabilities.local && source.settings.throttles.read.length === 0;
  if (!isPlainRead(source, rules) || !isFree || reader || at.container || object.version === undefined || !object.size)
    return undefined;
  const read = async (call: Call): Promise<Opened | undefined> => {
    const { entry, body } = await source.manager.read(at, Object.assign(call, { transfer: item }));
    const chunks = body[Symbol.asyncIterator]();
    const isAsListed = entry.version === object.version && entry.mode === object.mode && !entry.verifier;
    const first = isAsListed ? await chunks.next() : undefined;
    if (first && !first.done && first.value.length === object.size) {
      const data = Buffer.from(first.value);
      if ((await chunks.next()).done) return { found: item, length: data.length, body: new Collected(data) };
    }
    await chunks.return?.();
    return undefined;
  };
  return source.call(at, read, { name: 'read', readOnly: true }).catch((error) => {
    if (hasCode(error, 'SOURCE_CHANGED')) return undefined;
    throw error;
  });
}
