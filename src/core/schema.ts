import { isDate } from 'node:util/types';
import { StorageError } from './errors.js';

/** A rule for one option: what it must be, in words and as a test. */
export interface Rule {
  expected: string;
  accepts(value: unknown): boolean;
  /** For an object: the rules of its fields. */
  fields?: Schema;
}

export type Schema = Readonly<Record<string, Rule>>;

/** A schema that has a rule for every option of `T`, and no other. */
export type SchemaOf<T> = { readonly [Key in keyof T]-?: Rule };

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const boolean = rule('true or false', (value) => typeof value === 'boolean');
export const string = rule('a string', (value) => typeof value === 'string');
export const text = rule('a string that is not empty', (value) => typeof value === 'string' && value !== '');
export const bytes = rule('bytes', (value) => value instanceof Uint8Array);
export const callback = rule('a function', (value) => typeof value === 'function');
export const object = rule('an object', isRecord);
export const date = rule('a valid Date', (value) => isDate(value) && !Number.isNaN(value.getTime()));
export const stringRecord = rule(
  'a plain object of strings',
  (value) => isRecord(value) && !(Symbol.iterator in value) && Object.values(value).every(string.accepts),
);

export const count = rule('a whole number of 0 or more', (value) => value === Infinity || integer(0).accepts(value));
/** Node's timers take no longer wait. */
export const milliseconds = rule(
  'milliseconds, from 0 to 2,000,000,000',
  (value) => typeof value === 'number' && value >= 0 && value <= 2e9,
);
export const signal = rule(
  'an AbortSignal',
  (value) => isRecord(value) && 'aborted' in value && 'addEventListener' in value,
);

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Rule {
  const bounds = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return rule(
    `a whole number ${bounds}`,
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max,
  );
}

export function oneOf(...choices: readonly unknown[]): Rule {
  return rule(choices.map((choice) => JSON.stringify(choice) ?? String(choice)).join(' or '), (value) =>
    choices.includes(value),
  );
}

export function either(...rules: Rule[]): Rule {
  return {
    expected: rules.map(({ expected }) => expected).join(', or '),
    accepts: (value) => rules.some((each) => each.accepts(value)),
    fields: rules.find((each) => each.fields)?.fields,
  };
}

export function listOf(item: Rule): Rule {
  return rule(`a list, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.accepts));
}

export function group(fields: Schema): Rule {
  return { ...object, fields };
}

/** Throws `INVALID_ARGUMENT` for an unknown or ill-typed option. It names the option but not the value, which may be secret. */
export function checkOptions(options: unknown, schema: Schema, parent = ''): void {
  if (options === undefined) return;
  if (!isRecord(options)) throw new StorageError('INVALID_ARGUMENT', 'options must be an object');
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const name = parent + key;
    const known = Object.hasOwn(schema, key) ? schema[key] : undefined;
    if (!known)
      throw new StorageError('INVALID_ARGUMENT', `unknown option "${name}"${suggestion(key, schema, parent)}`, {
        option: name,
      });
    if (!known.accepts(value)) {
      const advice = value instanceof Promise ? '; await the promise first' : '';
      throw new StorageError('INVALID_ARGUMENT', `option "${name}" must be ${known.expected}${advice}`, {
        option: name,
      });
    }
    if (known.fields && isRecord(value)) checkOptions(value, known.fields, `${name}.`);
  }
}

/** What other libraries call our options. */
const SYNONYMS = new Map(
  Object.entries({
    gcs: 'gs',
    azure: 'az',
    scp: 'ssh',
    sftp: 'ssh',
    filter: 'match',
    end: 'size',
    accessKeyId: 'credentials',
  }),
);

/** The full names of the options called `key` in the groups of `schema`. */
function nested(key: string, schema: Schema, parent: string): string[] {
  return Object.entries(schema).flatMap(([name, { fields }]) => {
    if (!fields) return [];
    return Object.hasOwn(fields, key) ? `${parent}${name}.${key}` : nested(key, fields, `${parent}${name}.`);
  });
}

function suggestion(key: string, schema: Schema, parent: string): string {
  const stem = (name: string) => name.toLowerCase().replace(/[-_]/g, '').slice(0, 4);
  const alike = Object.keys(schema).filter((name) => stem(name) === stem(key) || name === SYNONYMS.get(key));
  const similar = alike.length > 0 ? alike : nested(key, schema, parent).slice(0, 3);
  return similar.length > 0 ? `; did you mean ${similar.map((name) => `"${name}"`).join(' or ')}?` : '';
}
