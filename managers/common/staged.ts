import { hash } from 'node:crypto';
import { sleep } from '../../src/core/abort.js';
import { asStorageError, type StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, WriteCall } from '../../src/core/manager.js';

/** Milliseconds before each try at tidying up. */
const TIDY_DELAYS = [0, 250, 1000, 4000];
const TIDY_TIMEOUT = 10_000;

/**
 * For a write that is to be resumable: 24 hexadecimal digits, the same for writes that can share an upload.
 * `fixed` is all that the store settles when an upload starts.
 */
export function resumeIdOf({ resume }: WriteCall, fixed: unknown): string | undefined {
  return resume && hash('sha256', JSON.stringify([resume.source, fixed])).slice(0, 24);
}

/** Whether `key` is the key `at`, or is under the prefix of that name. */
export function isAtOrUnder(at: Location, key: string): boolean {
  return key === at.path || key.startsWith(at.prefix);
}

/**
 * Removes what a committed upload has no more use for. Neither a failure nor an abort may fail the write by then, so
 * it has retries and timeouts of its own, and resolves to the error if it gives up.
 */
export async function tidy<Options>(
  call: Call<Options>,
  remove: (newCall: () => Call<Options>) => Promise<void>,
): Promise<StorageError | undefined> {
  let failure: StorageError | undefined;
  for (const delay of TIDY_DELAYS) {
    await sleep(delay);
    try {
      await remove(() => ({ ...call, signal: AbortSignal.timeout(TIDY_TIMEOUT) }));
      return undefined;
    } catch (error) {
      failure = asStorageError(error);
      if (!failure.retryable && failure.code !== 'ABORTED') break;
    }
  }
  return failure;
}
