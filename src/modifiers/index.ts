export type { Modifier, TransformFactory } from '../core/object.js';
export type { Variables } from './expansion.js';
export { type GzipOptions, gunzip, gzip } from './gzip.js';
export { only } from './only.js';
export { type Replacements, replace } from './replace.js';
export { format, template } from './template.js';
