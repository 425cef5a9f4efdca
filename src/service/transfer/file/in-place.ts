import { createHash } from 'node:crypto';
import { throwIfAborted } from '../../../core/abort.js';
import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Entry, StagedFile } from '../../../core/manager.js';
import { Attempt } from '../../../stream/attempt.js';
import type { WriteTerms } from '../../../stream/multipart.js';
import { RangesIgnored } from '../../../stream/range-job.js';
import type { Reader } from '../../../stream/reader.js';
import type { Store } from '../../store/store.js';

export interface Resumption {
  from: Location;
  checksum: string | undefined;
}

/** Downloads into a local file, each range straight to its place. With `resumption`, a failure leaves a partial file. */
export async function downloadInPlace(
  reader: Reader,
  dest: Store,
  to: Location,
  terms: WriteTerms & { size: number },
  onTotal: (bytes: number) => void,
  resumption?: Resumption,
): Promise<Entry> {
  const manager = dest.managerWith('stage', to);
  const resume = resumption && { source: fingerprint(reader, resumption), replaceForeign: false };
  const staged = await dest.call(to, (call) => manager.stage(to, { ...call, ...terms, resume }), { decisive: true });
  const file = retrying(staged, dest, to);
  try {
    await reader.fill(file, onTotal);
    throwIfAborted(dest.settings.signal);
    return await file.commit();
  } catch (error) {
    const isSpoilt = error instanceof RangesIgnored || hasCode(error, 'SOURCE_CHANGED', 'CHECKSUM_MISMATCH', 'CORRUPT');
    await file.abort(resume !== undefined && !isSpoilt).catch(() => {});
    if (!hasCode(error, 'CHECKSUM_MISMATCH') || file.present.length === 0) throw error;
    throw new StorageError('UNAVAILABLE', 'what an earlier run fetched does not fit the checksum', {
      uploadLost: true,
      cause: error,
    });
  }
}

/** Retries as any write is, and blames the destination. Unlike `Store.call`, it still writes what came before an abort. */
function retrying(file: StagedFile, dest: Store, to: Location): StagedFile {
  const persist = async <T>(work: () => Promise<T>, offset?: number): Promise<T> => {
    const retry = dest.retry(to);
    for (;;) {
      const attempt = new Attempt(dest.settings.signal, 0, () => {}, {});
      try {
        return await attempt.settle(work());
      } catch (error) {
        await retry.after(error, offset);
      } finally {
        attempt.end();
      }
    }
  };
  return {
    present: file.present,
    writeAt: (offset, chunks) => persist(() => file.writeAt(offset, chunks), offset),
    readBack: () => file.readBack(),
    commit: () => persist(() => file.commit()),
    abort: (keep) => file.abort(keep),
  };
}

/** With a checksum to hold them to, the bytes may come from another URL, such as one that is signed anew. */
function fingerprint({ entry, span }: Reader, { from, checksum }: Resumption): string {
  const identity = checksum?.toLowerCase() ?? [from.href, entry.version];
  return createHash('sha256')
    .update(JSON.stringify([identity, entry.size, span.start, span.end]))
    .digest('hex');
}
