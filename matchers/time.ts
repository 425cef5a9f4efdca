import { isDate } from 'node:util/types';
import { StorageError } from '../src/core/errors.js';
import type { Matcher } from '../src/core/object.js';
import { checkOptions, date, either, type SchemaOf, string } from '../src/core/schema.js';

/** Each bound is a `Date`, an ISO 8601 date or time (UTC unless it says otherwise), or an age such as `2d` or `2 days ago`. */
export interface ModifiedOptions {
  /** Earlier than this. */
  before?: Date | string;
  /** At this time or later. */
  after?: Date | string;
}

const time = either(date, string);
const schema: SchemaOf<ModifiedOptions> = { before: time, after: time };

const DAY = 86_400_000;
/** Case tells `m`, minutes, from `M`, months. */
const UNITS: readonly [RegExp, number][] = [
  [/^(ms|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  [/^M$/, 30 * DAY],
  [/^(m|mins?|minutes?)$/i, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, DAY],
  [/^(w|weeks?)$/i, 7 * DAY],
  [/^(mo|months?)$/i, 30 * DAY],
  [/^(y|years?)$/i, 365 * DAY],
];
const AGE_TERM = /(\d+(?:\.\d+)?) *([a-z]+) */giy;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i;

/** Picks files and links by modification time. Ages count back from this call. Directories and unknown times never match. */
export function modified(options: ModifiedOptions = {}): Matcher {
  checkOptions(options, schema);
  const now = Date.now();
  const after = options.after === undefined ? -Infinity : parseTime(options.after, now);
  const before = options.before === undefined ? Infinity : parseTime(options.before, now);
  if (after > before) {
    throw new StorageError('INVALID_ARGUMENT', `no time is both after ${options.after} and before ${options.before}`);
  }
  return ({ type, modified }) =>
    type !== 'directory' && modified !== undefined && modified.getTime() >= after && modified.getTime() < before;
}

function parseTime(value: Date | string, now: number): number {
  if (isDate(value)) return value.getTime();
  const text = value.trim();
  const parsed = ISO_TIME.test(text) ? parseDate(text) : now - parseAge(text);
  if (Number.isFinite(parsed)) return parsed;
  throw new StorageError(
    'INVALID_ARGUMENT',
    `${JSON.stringify(value)} is not a date or an age; write one as 2026-01-31, 2026-01-31T12:00Z, 2d or "2 days ago"`,
  );
}

function parseDate(text: string): number {
  const [, day = '', clock = '00:00', zone = 'Z'] = ISO_TIME.exec(text) ?? [];
  // Date would take 30 February as a day in March.
  const exists = new Date(day).getUTCDate() === Number(day.slice(-2));
  return exists ? Date.parse(`${day}T${clock}${zone.toUpperCase()}`) : Number.NaN;
}

function parseAge(text: string): number {
  if (text === 'now') return 0;
  const terms = text.replace(/ ago( in UTC)?$/i, '');
  if (terms === '' || terms.replace(AGE_TERM, '') !== '') return Number.NaN;
  return [...terms.matchAll(AGE_TERM)].reduce((age, [, amount, unit = '']) => {
    const [, length = Number.NaN] = UNITS.find(([names]) => names.test(unit)) ?? [];
    return age + Number(amount) * length;
  }, 0);
}
