import { InvalidArgumentError } from 'commander';
import { parseDuration, parseSize, type TimeUnit } from '../../src/core/units.js';

/** For a flag that may be repeated. */
export function each(text: string, previous: string[] = []): string[] {
  return [...previous, text];
}

export function integer(min: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= min) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number of ${min} or more`);
  };
}

export function countOrShare(text: string): number | `${number}%` {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  if (/^(100|\d{1,2}(\.\d+)?)%$/.test(text)) return text as `${number}%`;
  throw new InvalidArgumentError('It must be a whole number, or a share such as 10%');
}

export function size(text: string): number {
  const bytes = parseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError('It must be a size, such as 500, 64K, 1.5G or 10MB');
  return bytes;
}

/** Milliseconds. A bare number is in the unit `bare`, and is refused if there is none. */
export function duration(bare?: TimeUnit): (text: string) => number {
  return (text) => {
    const milliseconds = parseDuration(text, bare);
    if (milliseconds !== undefined) return milliseconds;
    throw new InvalidArgumentError('It must be a duration, such as 500ms, 30s, 15m, 2h or 7d');
  };
}

/** A day, which starts at midnight UTC, or a time with its zone. */
export function date(text: string): Date {
  const day = /^(\d{4}-\d\d-\d\d)(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.exec(text)?.[1];
  // A Date takes 30 February for a day in March.
  const isValid = day ? new Date(day).toJSON()?.startsWith(day) : new Date(text).toUTCString() === text;
  if (isValid && !Number.isNaN(Date.parse(text))) return new Date(text);
  throw new InvalidArgumentError('It must be a date, such as 2030-01-31 or 2030-01-31T12:00:00Z');
}

export function mode(text: string): number {
  if (/^0?[0-7]{3,4}$/.test(text)) return Number.parseInt(text, 8);
  throw new InvalidArgumentError('It must be octal, such as 644');
}

/** For a repeated `NAME=VALUE`. The name ends at the first `=` that has no backslash before it. */
export function pairs(text: string, previous: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ''] = /^(.+?)(?<!\\)=(.*)$/s.exec(text) ?? [];
  if (!name || text.startsWith('=')) throw new InvalidArgumentError('It must have the form NAME=VALUE');
  return { ...previous, [name.replaceAll('\\=', '=')]: value };
}
