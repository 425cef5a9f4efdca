import type { ServiceOptions } from './src/core/options.js';
import type { Service } from './src/core/service.js';
import type { BuiltInStore } from './src/core/store-kind.js';
import type { ServiceParts } from './src/service/call/parts.js';
import { assembleService } from './src/service/service.js';

/** Hands a service its stores, its archive formats and its glob compiler. */
export function assemble(
  chosen: readonly BuiltInStore[],
  compileGlob: ServiceParts['compileGlob'],
  options?: ServiceOptions,
): Service {
  const stores = chosen.filter((store) => 'create' in store);
  const archives = chosen.find((store) => 'createArchives' in store)?.createArchives();
  return assembleService({ stores, archives, compileGlob }, options);
}
