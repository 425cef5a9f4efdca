import type { Archives } from '../../core/archives.js';
import type { Manager } from '../../core/manager.js';
import type { Matcher } from '../../core/object.js';
import type { StoreKind } from '../../core/store-kind.js';

/** All that a service is made of, and does not know by itself. */
export interface ServiceParts {
  stores: readonly StoreKind<unknown>[];
  archives?: Archives;
  compileGlob(patterns: string | readonly string[]): Promise<Matcher>;
  /** Wraps every store's manager, below the retries. */
  intercept?(manager: Manager): Manager;
  /** Takes the place of the wait between retries. */
  sleep?(milliseconds: number, signal: AbortSignal): Promise<void>;
}
