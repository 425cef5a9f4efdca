// A zip is read from its end, and a checked archive twice, but a web server may give a file only once.
import { onAbort, throwIfAborted } from '../../core/abort.js';
import type { Container } from '../../core/archives.js';
import type { Location } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import { spanOf } from '../../core/ranges.js';
import type { Spool } from '../../core/spool.js';
import { servesRanges } from '../../stream/plain-request.js';
import { PROBE_SIZE } from '../../stream/reader.js';
import type { Operation } from '../call/operation.js';
import { containerAt } from '../store/archive-file.js';
import type { Store } from '../store/store.js';

/** Checks the archive `at`. Unless its server gives it again, it is kept from the first request, and `inside` reads that. */
export async function openWebArchive(
  operation: Operation,
  store: Store,
  at: Location,
  inside: Location,
): Promise<void> {
  const { checksum } = store.options;
  const reader = await store.open(at, { checksum });
  try {
    const isServedAgain =
      reader.seekable && reader.span.end > PROBE_SIZE && (await servesRanges(store, at, reader.entry));
    throwIfAborted(operation.signal);
    if (isServedAgain) {
      if (checksum !== undefined) for await (const _ of reader.body());
      return;
    }
    const spool = operation.context.archives.spool();
    await spool
      .append(reader.body())
      .finally(() => onAbort(operation.signal, () => void spool.close().catch(() => {})));
    const entry = { ...reader.entry, size: spool.size };
    await operation.mountFrom(inside, { ...containerAt(store, at), ...readsOf(spool, entry) }, store.settings.limits);
  } finally {
    reader.close();
  }
}

function readsOf(spool: Spool, entry: Entry): Pick<Container, 'stat' | 'read'> {
  return {
    stat: async () => entry,
    async read(range) {
      const { start, end } = spanOf(range, spool.size);
      return { entry, body: spool.read(start, end), offset: start, ranged: true, close() {} };
    },
  };
}
