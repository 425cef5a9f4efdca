import type { ServiceOptions } from './src/core/options.js';
import type { Service } from './src/core/service.js';
import type { BuiltInStore } from './src/core/store-kind.js';
import { assembleService } from './src/service/service.js';

/** Hands a service its stores, its archive formats and its glob compiler. */
export function assemble(chosen: readonly BuiltInStore[], options?: ServiceOptions): Service {
  const stores = chosen.filter((store) => 'create' in store);
  const archives = chosen.find((store) => 'createArchives' in store)?.createArchives();
  const compileGlob = async (patterns: string | readonly string[]) =>
    (await import('./matchers/glob.js')).glob(patterns);
  return assembleService({ stores, archives, compileGlob }, options);
}
