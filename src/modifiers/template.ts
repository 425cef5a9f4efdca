import { StorageError } from '../core/errors.js';
import type { Modifier } from '../core/object.js';
import { isRecord, listOf, string } from '../core/schema.js';
import { expand, placeholders, SYNTAX_LENGTH, type Variables } from './expansion.js';
import { byteString, type Substitution, substitute } from './substitute.js';

/**
 * Fills in `:{name}`, `%{name}` and `${name}`, also closed with `%}` and padded as in `:5{n}`, `:-5{n}` and `:05{n}`.
 * Values may hold placeholders. Unknown names, those in `ignore`, and a name inside its own expansion stay as written.
 */
export function format(text: string, variables: Variables, ignore: readonly string[] = []): string {
  if (typeof text !== 'string') throw new StorageError('INVALID_ARGUMENT', 'the text to format must be a string');
  const known = lookups(variables, ignore);
  return text.replace(placeholders(), (written, padding, name) => expand(name, padding, known) ?? written);
}

/** Does to content what `format` does to a string. Values are written as UTF-8, and other bytes are untouched. */
export function template(variables: Variables, ignore: readonly string[] = []): Modifier {
  const known = lookups(variables, ignore);
  const names = new Map([...known.keys()].map((name) => [byteString(name), name]));
  const longestName = [...names.keys()].reduce((longest, name) => Math.max(longest, name.length), 0);
  const substitution: Substitution = {
    pattern: placeholders(longestName),
    longest: longestName + SYNTAX_LENGTH,
    replacement({ 0: written, 1: padding, 2: bytes = '' }) {
      const name = names.get(bytes);
      const text = name && expand(name, padding, known);
      return text === undefined ? written : byteString(text);
    },
  };
  return function template(body) {
    return names.size > 0 ? substitute(body, substitution) : body;
  };
}

function lookups(variables: Variables, ignore: readonly string[]): Map<string, () => unknown> {
  if (!isRecord(variables) || Symbol.iterator in variables) {
    throw new StorageError('INVALID_ARGUMENT', 'variables must be a plain object');
  }
  if (!listOf(string).accepts(ignore)) throw new StorageError('INVALID_ARGUMENT', 'ignore must be a list of names');
  const entries = Object.entries(variables).filter(([name]) => !ignore.includes(name));
  return new Map(
    entries.map(([name, value]) => [name, () => (typeof value === 'function' ? value(variables) : value)]),
  );
}
