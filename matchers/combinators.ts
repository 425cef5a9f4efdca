import { StorageError } from '../src/core/errors.js';
import { synchronous } from '../src/core/matcher.js';
import type { Matcher } from '../src/core/object.js';
import { glob } from './glob.js';
import { allOf, anyOf, opposite } from './logic.js';

/** Picks what every matcher or glob picks; with none, everything. */
export function and(...matchers: (Matcher | string)[]): Matcher {
  return allOf(matchers.map(toMatcher));
}

/** Picks what any matcher or glob picks; with none, nothing. */
export function or(...matchers: (Matcher | string)[]): Matcher {
  return anyOf(matchers.map(toMatcher));
}

/** Picks what a matcher or glob does not. */
export function not(matcher: Matcher | string): Matcher {
  return opposite(toMatcher(matcher));
}

function toMatcher(matcher: Matcher | string): Matcher {
  if (typeof matcher === 'string') return glob(matcher);
  if (typeof matcher === 'function') return synchronous(matcher);
  const hint = (matcher as unknown) instanceof Promise ? ', not a promise: await it first' : '';
  throw new StorageError('INVALID_ARGUMENT', `a matcher must be a function or a glob${hint}`);
}
