import { StorageError } from '../core/errors.js';
import type { Matcher, Modifier, TransformFactory } from '../core/object.js';
import { applyModifiers } from '../stream/modify.js';

/** Applies the modifiers, in order, to the objects that `matcher` picks, and leaves all others as they are. */
export function only(matcher: Matcher, ...modifiers: (Modifier | TransformFactory)[]): Modifier {
  if (typeof matcher !== 'function') {
    throw new StorageError('INVALID_ARGUMENT', 'only takes a matcher function first, such as glob("*.txt")');
  }
  if (modifiers.some((modifier) => typeof modifier !== 'function')) {
    throw new StorageError('INVALID_ARGUMENT', 'only takes modifiers, or functions that make a Transform, after it');
  }
  return function only(body, object) {
    return matcher(object) ? applyModifiers(body, object, modifiers) : body;
  };
}
