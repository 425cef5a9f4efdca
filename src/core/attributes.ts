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
  const attributes: Record<string, unknown> = {};
  for (const name of ATTRIBUTES) if (from[name] !== undefined) attributes[name] = from[name];
  return attributes;
}
