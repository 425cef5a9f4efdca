import { asStorageError, locate, type StorageError } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Call, Target } from '../../src/core/manager.js';

const AT_ONCE = 16;

/** Runs `work` for all the targets, side by side, and gives the failures as `Manager.delete` does. An abort ends it. */
export async function tryEach(
  targets: readonly Target[],
  { signal }: Pick<Call, 'signal'>,
  work: (target: Target) => Promise<unknown>,
): Promise<StorageError[]> {
  const failures: StorageError[] = [];
  await inLanes(targets, AT_ONCE, (target) =>
    work(target).catch((error) => {
      if (signal.aborted) throw error;
      failures.push(locate(asStorageError(error), target.at));
    }),
  );
  return failures;
}
