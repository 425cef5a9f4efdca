export type { Matcher } from '../src/core/object.js';
export { type BasicOptions, basic } from './basic.js';
export { and, not, or } from './combinators.js';
export { glob } from './glob.js';
export { type IgnoreTreeOptions, ignore, ignoreFile, ignoreTree } from './ignore.js';
export { type SizedOptions, sized } from './size.js';
export { type ModifiedOptions, modified } from './time.js';
