import { isDate } from 'node:util/types';
import { isRecord } from '../../src/core/schema.js';

/** A copy of records and dates. Those of `structuredClone` come from another realm in Jest, and fail `toStrictEqual`. */
export function deepCopy<T>(value: T): T {
  if (isDate(value)) return new Date(value) as T;
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, deepCopy(field)])) as T;
}
