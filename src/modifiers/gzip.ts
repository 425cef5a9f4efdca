import type { Modifier } from '../core/object.js';
import { checkOptions, integer, type SchemaOf } from '../core/schema.js';
import { decodeGzip, encodeGzip } from './gzip-codec.js';

/** Options of `gzip`. */
export interface GzipOptions {
  /** From 0, which only stores, to 9, the smallest. Default: 6. */
  level?: number;
}

const schema: SchemaOf<GzipOptions> = { level: integer(0, 9) };

/** Compresses. Equal content gives equal bytes, with no time or platform in them. */
export function gzip(options: GzipOptions = {}): Modifier {
  checkOptions(options, schema);
  return function gzip(body) {
    return encodeGzip(body, options.level);
  };
}

/** Decompresses one or more gzip members. Content that is cut, damaged or not gzip is `CORRUPT`. */
export function gunzip(): Modifier {
  return function gunzip(body) {
    return decodeGzip(body);
  };
}
