import { throwIfAborted } from '../../core/abort.js';
import { asStorageError, locate } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Caller } from '../../stream/caller.js';
import { RangesIgnored } from '../../stream/range-job.js';

export interface Restart {
  /** Whether this is not the first run. */
  again: boolean;
  /** Ranges have proved unreliable: read in one request. */
  oneStream: boolean;
}

/**
 * Runs `work` again when it fails in a way that only a fresh start can mend. Nothing of it must have reached the caller.
 *
 * A source that changes twice may just be a server with a new ETag for each request, so the last run is one stream.
 */
export async function restarting<T>(
  caller: Caller,
  at: Location,
  { pinned }: { pinned: boolean },
  work: (restart: Restart) => Promise<T>,
): Promise<T> {
  const retry = caller.retry(at);
  let oneStream = false;
  let changes = 0;
  for (let again = false; ; again = true) {
    try {
      return await work({ again, oneStream });
    } catch (thrown) {
      throwIfAborted(caller.settings.signal);
      const error = locate(asStorageError(thrown), at);
      const changed = error.code === 'SOURCE_CHANGED' && !pinned && !oneStream;
      if (error instanceof RangesIgnored && !oneStream) oneStream = true;
      else if (changed || error.uploadLost) await retry.again(error);
      else throw error;
      if (changed && ++changes === 2) oneStream = true;
    }
  }
}
