import { StorageError } from './errors.js';
import type { Matcher, StorageObject } from './object.js';

/** The same matcher, refusing a promise for an answer: it would pass for a yes, and pick everything. */
export function synchronous(matcher: Matcher): Matcher {
  const { prune, roots } = matcher;
  return Object.assign((object: StorageObject) => answer(matcher(object)), matcher, {
    roots,
    prune: prune && ((directory: StorageObject) => answer(prune.call(matcher, directory))),
  });
}

function answer(result: boolean): boolean {
  const pending = result as unknown as Promise<unknown> | undefined;
  if (typeof pending?.then !== 'function') return result;
  pending.then(undefined, () => {});
  throw new StorageError('INVALID_ARGUMENT', 'a matcher must return true or false, not a promise', { option: 'match' });
}
