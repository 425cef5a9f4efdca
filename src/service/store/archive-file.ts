import type { Container } from '../../core/archives.js';
import { hasCode, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Range } from '../../core/manager.js';
import type { ReadRequest } from '../../stream/reader.js';
import { attributesFor } from './attributes.js';
import { writeFile } from './put.js';
import type { Store } from './store.js';

/** Lends the engines to an archive, for its own file. */
export function containerAt(store: Store, at: Location): Container {
  return {
    at,
    stat: () => store.stat(at, true),

    async read(range, version, oneStream) {
      const reader = await store.open(at, { ...requestFor(range), version, oneStream });
      const { entry, span, seekable } = reader;
      return { entry, body: reader.body(), offset: span.start, ranged: seekable, close: () => reader.close() };
    },

    async write(body, { replaces, durable }) {
      const { ifAbsent, ifVersion } = store.capabilities;
      // The call's own attributes are for the entries.
      const attributes = await attributesFor(store, at, { ...replaces, modified: undefined }, {});
      const terms = {
        attributes,
        durable,
        ifAbsent: (ifAbsent && !replaces) || undefined,
        ifVersion: ifVersion ? replaces?.version : undefined,
      };
      const likelySize = replaces?.size === undefined || replaces.size < 2 ** 35 ? undefined : 2 * replaces.size;
      return writeFile(store, at, body, { terms, likelySize, fedByUser: true }).catch(async (error) => {
        // The condition is ours: to the caller, ALREADY_EXISTS would mean that the entry is there.
        const lostRace =
          terms.ifAbsent && hasCode(error, 'ALREADY_EXISTS') && (await store.existing(at))?.type === 'file';
        if (!lostRace) throw error;
        throw new StorageError('PRECONDITION_FAILED', 'another writer has just made this archive', {
          url: String(at),
          cause: error,
        });
      });
    },
  };
}

function requestFor(range: Range | undefined): ReadRequest {
  if (!range || 'last' in range) return { ...range };
  return { start: range.start, size: range.end === undefined ? undefined : range.end - range.start };
}
