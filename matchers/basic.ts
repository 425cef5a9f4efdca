import { messageOf, StorageError } from '../src/core/errors.js';
import { parentPath } from '../src/core/location.js';
import type { Matcher } from '../src/core/object.js';
import { boolean, checkOptions, either, rule, type SchemaOf, string } from '../src/core/schema.js';
import { allOf } from './logic.js';
import { defineMatcher } from './matcher.js';

/** Conditions on the path relative to the root. All that are given must hold. */
export interface BasicOptions {
  prefix?: string;
  suffix?: string;
  /** A regular expression that must be found in the path. */
  filter?: string | RegExp;
  /** A regular expression that must not be found in the path. */
  exclusion?: string | RegExp;
  /** True for directories alone; false for all else. */
  directory?: boolean;
}

const expression = either(
  string,
  rule('a RegExp', (value) => value instanceof RegExp),
);
const schema: SchemaOf<BasicOptions> = {
  prefix: string,
  suffix: string,
  filter: expression,
  exclusion: expression,
  directory: boolean,
};

/** Picks by how the path starts and ends, by regular expressions, and by type. */
export function basic(options: BasicOptions = {}): Matcher {
  checkOptions(options, schema);
  const { prefix, suffix, directory } = options;
  const filter = compile('filter', options.filter);
  const exclusion = compile('exclusion', options.exclusion);
  const conditions: Matcher[] = [];
  if (prefix) conditions.push(startingWith(prefix));
  if (suffix) conditions.push(({ path }) => path.endsWith(suffix));
  if (filter) conditions.push(({ path }) => path.search(filter) >= 0);
  if (exclusion) conditions.push(({ path }) => path.search(exclusion) < 0);
  if (directory !== undefined) conditions.push(({ type }) => (type === 'directory') === directory);
  return allOf(conditions);
}

/** A slash in front stands for the root, as it does in a glob. */
function startingWith(written: string): Matcher {
  const prefix = written.replace(/^\.?\//, '');
  return defineMatcher(({ path }) => path.startsWith(prefix), {
    prune: ({ path }) => !path.startsWith(prefix) && !prefix.startsWith(`${path}/`),
    covers: ({ path }) => `${path}/`.startsWith(prefix),
    roots: [parentPath(prefix)],
  });
}

function compile(option: string, source: string | RegExp | undefined): RegExp | undefined {
  try {
    return source ? new RegExp(source) : undefined;
  } catch (error) {
    throw new StorageError('INVALID_ARGUMENT', `option "${option}": ${messageOf(error)}`);
  }
}
