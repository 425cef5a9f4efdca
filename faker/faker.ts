import { setImmediate } from 'node:timers/promises';
import { createArchives, memorySpool } from '../managers/archive/index.js';
import { BUILT_IN_STORES } from '../managers/index.js';
import { glob } from '../matchers/glob.js';
import { throwIfAborted } from '../src/core/abort.js';
import type { Archives } from '../src/core/archives.js';
import type { ServiceOptions } from '../src/core/options.js';
import { checkOptions, integer, type SchemaOf } from '../src/core/schema.js';
import type { Service } from '../src/core/service.js';
import type { ServiceParts } from '../src/service/call/parts.js';
import { assembleService } from '../src/service/service.js';
import { Chaos, type ChaosOptions } from './faults/chaos.js';
import { AimedFault } from './faults/fault.js';
import { faultyManager } from './faults/faulty-manager.js';
import { Injector } from './faults/injector.js';
import type { Fault, FaultHandle, Saboteur, StorageCall } from './faults/types.js';
import { fakeStores, type Scale } from './stores/index.js';
import { Memory } from './stores/memory.js';

/** A service whose requests are logged, and can be made to fail. */
export interface Faker extends Service {
  /** Puts a fault in force, below the retries. */
  fail(fault?: Fault): FaultHandle;
  /** Puts random faults in force. Their errors name the seed. */
  chaos(options?: ChaosOptions): FaultHandle & { readonly seed: number };
  /** Every request to a store, in the order in which they began. */
  readonly calls: StorageCall[];
  /** The URLs of uploads in parts that are neither committed nor aborted. */
  readonly pendingUploads: string[];
  /** Removes every fault, empties the log, and empties the stores unless they are real. `init` and `register` stay. */
  reset(): void;
}

/** A service's defaults, and the scale of the stores. */
export interface FakerOptions extends ServiceOptions, Scale {}

type Parts = Pick<ServiceParts, 'stores' | 'sleep'> & { archives: Archives };

const scaleSchema: SchemaOf<Scale> = { minPartSize: integer(1), pageSize: integer(1) };
const injectors = new WeakMap<Faker, Injector>();
/** Taken now, so that fake timers leave it alone. */
const nextTurn = setImmediate;

/** A service in which every URL lives in private memory, and waits between retries pass at once. */
export function createFaker({ minPartSize, pageSize, ...options }: FakerOptions = {}): Faker {
  const scale = { minPartSize, pageSize };
  checkOptions(scale, scaleSchema);
  const memory = new Memory();
  const parts = {
    stores: fakeStores(memory, scale),
    archives: createArchives({ spool: memorySpool }),
    sleep: skipWait,
  };
  return withFaults(parts, options, () => memory.clear());
}

/** A service over the real stores, with the faker's faults and log. */
export function createFaultyService(options?: ServiceOptions): Faker {
  return withFaults({ stores: BUILT_IN_STORES, archives: createArchives() }, options);
}

export function injectorOf(fs: Faker): Injector {
  const injector = injectors.get(fs);
  if (injector) return injector;
  throw new TypeError('expected a service from createFaker() or createFaultyService()');
}

/** It yields to the event loop, so that a timer can still end endless retries. */
async function skipWait(_milliseconds: number, signal: AbortSignal): Promise<void> {
  await nextTurn();
  throwIfAborted(signal);
}

function withFaults(parts: Parts, options?: ServiceOptions, clear?: () => void): Faker {
  const injector = new Injector();
  const { archives } = parts;
  const service = assembleService(
    {
      ...parts,
      compileGlob: async (pattern) => glob(pattern),
      intercept: (manager) => faultyManager(manager, injector),
      archives: { ...archives, mount: async (...archive) => faultyManager(await archives.mount(...archive), injector) },
    },
    options,
  );
  const arm = (saboteur: Saboteur & { hits: number }): FaultHandle => {
    const remove = () => void injector.saboteurs.delete(saboteur);
    injector.saboteurs.add(saboteur);
    return {
      get hits() {
        return saboteur.hits;
      },
      remove,
      [Symbol.dispose]: remove,
    };
  };
  const faker: Faker = {
    ...service,
    fail: (fault = {}) => arm(new AimedFault(fault)),
    chaos(settings = {}) {
      const chaos = new Chaos(settings);
      return Object.assign(arm(chaos), { seed: chaos.seed });
    },
    calls: injector.calls,
    get pendingUploads() {
      return [...injector.uploads].map(({ url }) => url);
    },
    reset() {
      injector.saboteurs.clear();
      injector.uploads.clear();
      injector.calls.length = 0;
      clear?.();
    },
  };
  injectors.set(faker, injector);
  return faker;
}
