import type { Archives } from '../../core/archives.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import { type CallOptions, DEFAULT_LIMITS } from '../../core/options.js';
import { checkOptions, group, object, type Rule } from '../../core/schema.js';
import type { StoreKind } from '../../core/store-kind.js';
import { MemoryBudget } from '../../stream/budget.js';
import type { Throttle } from '../../stream/throttle.js';
import { type AnyOptions, Bases, mergeLayers } from '../store/layers.js';
import { Chores } from './chores.js';
import { ManagerPool } from './manager-pool.js';
import type { ServiceParts } from './parts.js';
import { type Schemas, schemasWith } from './schemas.js';
import { Turns } from './turns.js';

/** All the state of one service. */
export class Context {
  readonly bases = new Bases();
  readonly managers: ManagerPool;
  readonly budget: MemoryBudget;
  readonly turns = new Turns();
  readonly chores = new Chores();
  /** By the options that set them: the service's own, and those of its bases. */
  readonly throttles = new WeakMap<AnyOptions, Throttle>();
  readonly #kinds = new Map<string, StoreKind<unknown>>();
  readonly #storeRules: Record<string, Rule>;
  #schemas: Schemas | undefined;

  constructor(
    readonly parts: ServiceParts,
    readonly defaults: AnyOptions = {},
  ) {
    this.#storeRules = { ...parts.archives?.schema };
    for (const kind of parts.stores) this.register(kind);
    this.check('defaults', defaults);
    this.managers = new ManagerPool(parts.intercept);
    this.budget = new MemoryBudget(defaults.limits?.memory ?? DEFAULT_LIMITS.memory);
  }

  get archives(): Archives {
    if (this.parts.archives) return this.parts.archives;
    throw new StorageError('UNSUPPORTED', 'archives need archiveStore, from afs-ts/stores/archive, in option "stores"');
  }

  register(kind: StoreKind<unknown>): void {
    for (const scheme of kind.schemes) this.#kinds.set(scheme, kind);
    this.#storeRules[kind.key] = kind.schema ? group(kind.schema) : object;
    this.#schemas = undefined;
  }

  check(method: keyof Schemas, options: unknown): void {
    this.#schemas ??= schemasWith(this.#storeRules);
    checkOptions(options, this.#schemas[method]);
  }

  knows(at: Location): boolean {
    return at.container ? this.parts.archives !== undefined && this.knows(at.container) : this.#kinds.has(at.scheme);
  }

  kindOf(at: Location): StoreKind<unknown> {
    const kind = this.#kinds.get(at.scheme);
    if (kind) return kind;
    const known = [...this.#kinds.keys()].sort().join(', ');
    throw new StorageError('UNSUPPORTED', `no manager for the scheme "${at.scheme}"; there are: ${known}`, {
      url: String(at),
    });
  }

  /** The options in force at `at`, under the service's own and `layers`; and among them, those of its store. */
  resolve(at: Location, layers: readonly (AnyOptions | undefined)[]): { options: AnyOptions; own: object } {
    const kind = at.container ? undefined : this.kindOf(at);
    const key = kind?.key ?? at.scheme;
    const options = mergeLayers([this.defaults, ...layers], key, kind);
    return { options, own: (options as Record<string, object | undefined>)[key] ?? {} };
  }

  /** Of the options in force at `at`, those that every call takes. No other store's are among them. */
  callOptionsAt(at: Location, given: CallOptions | undefined): CallOptions {
    const { options, own } = this.resolve(at, [this.bases.find(at), given]);
    const { signal, retries, retryDelay, timeout, onRetry, onProgress, limits } = options;
    const key = at.container ? at.scheme : this.kindOf(at).key;
    return { signal, retries, retryDelay, timeout, onRetry, onProgress, limits, [key]: own };
  }
}
