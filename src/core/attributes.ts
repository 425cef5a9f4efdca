import type { Attributes } from './object.js';

export const ATTRIBUTES = [
  'mode',
  'modified',
  'contentType',
  'contentEncoding',
  'cacheControl',
  'contentDisposition',
  'contentLanguage',
  'expires',
  'metadata',
  'tags',
] as const satisfies readonly (keyof Attributes)[];

/** The attributes that are set in `from`, and none of its other fields. */
export function attributesOf(from: Attributes): Attributes {
  return Object.fromEntries(ATTRIBUTES.filter((name) => from[name] !== undefined).map((name) => [name, from[name]]));
}
