import { assemble } from './assemble.js';
import { plainGlob } from './matchers/plain-glob.js';
import { StorageError } from './src/core/errors.js';
import type { ServiceOptions } from './src/core/options.js';
import { isRecord } from './src/core/schema.js';
import type { Service } from './src/core/service.js';
import type { BuiltInStore } from './src/core/store-kind.js';

/** A service's stores, and its defaults. */
export interface CoreOptions extends ServiceOptions {
  /** Such as `s3Store` from `afs-ts/stores/s3`. */
  stores: readonly BuiltInStore[];
}

/** A service over the given stores alone, so that a bundle holds no others. */
export function createService(options: CoreOptions): Service {
  const { stores, ...defaults } = { ...options };
  if (Array.isArray(stores) && stores.every(isStore))
    return assemble(stores, async (patterns) => plainGlob(patterns), defaults);
  const reason = 'option "stores" must be a list of stores, such as [s3Store] from afs-ts/stores/s3';
  throw new StorageError('INVALID_ARGUMENT', reason, { option: 'stores' });
}

function isStore(value: unknown): boolean {
  return isRecord(value) && ('createArchives' in value || ('create' in value && 'schemes' in value));
}

export type { BuiltInStore } from './src/core/store-kind.js';
export * from './src/exports.js';
