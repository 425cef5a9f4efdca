import { createHash } from 'node:crypto';
import { StorageError } from '../../../core/errors.js';
import type { Entry, Manager } from '../../../core/manager.js';
import type { Body } from '../../../core/object.js';
import { Caller } from '../../../stream/caller.js';
import { digestOf, hashed } from '../../../stream/digest.js';
import { Reader } from '../../../stream/reader.js';
import { type Found, found } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import type { Opened } from './open.js';

/**
 * Opens a file that may be appended to, such as a log, and gives it up to the size that it has now.
 * If it has changed by the end, the body ends well only if reading that much again gives the same digest.
 */
export async function openGrowing({ at, object }: Found, source: Store): Promise<Opened> {
  const caller = new Caller(asFirstSeen(source.manager), source.settings);
  const reader = await Reader.open(caller, at, {});
  const { size = 0, version } = reader.entry;
  let sizeAtEnd = size;
  async function* body(): Body {
    const hash = createHash('sha1');
    yield* hashed(reader.body(), hash);
    const now = await source.stat(at, true);
    if (now.version === version || size === 0) return;
    sizeAtEnd = now.size ?? 0;
    const again = await Reader.open(caller, at, {});
    const digest = await digestOf(again.body(), createHash('sha1')).finally(() => again.close());
    if (digest !== hash.digest('hex')) throw rewritten();
  }
  return {
    found: found(at, reader.entry, object.path),
    length: reader.length,
    body: body(),
    close: () => reader.close(),
    hasGrown: () => sizeAtEnd > size,
  };
}

/** Shows one file as its first reply did, whatever is added to it later. */
function asFirstSeen(manager: Manager): Manager {
  let first: Entry | undefined;
  return {
    capabilities: manager.capabilities,
    stat: (at, call) => manager.stat(at, call),
    async read(at, call) {
      const { start = 0, end = Infinity } = { ...call.range } as { start?: number; end?: number };
      const range = first?.size ? { start, end: Math.min(end, first.size) } : call.range;
      const reply = await manager.read(at, { ...call, range, version: undefined, mayGrow: true });
      first ??= reply.entry;
      // Its own size makes the reader refuse a file that has shrunk.
      return (reply.entry.size ?? 0) < (first.size ?? 0) ? reply : { ...reply, entry: first };
    },
  };
}

function rewritten(): StorageError {
  return new StorageError('SOURCE_CHANGED', 'it was rewritten while it was being read');
}
