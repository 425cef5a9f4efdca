import { abortable, abortError, linkedController, sleep, throwIfAborted } from '../../core/abort.js';
import { asStorageError, locate, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Manager } from '../../core/manager.js';
import { synchronous } from '../../core/matcher.js';
import type { Matcher } from '../../core/object.js';
import { DEFAULT_LIMITS } from '../../core/options.js';
import { MemoryBudget } from '../../stream/budget.js';
import { DEFAULT_RETRIES, DEFAULT_RETRY_DELAY, DEFAULT_TIMEOUT } from '../../stream/retry.js';
import { containerAt } from '../store/archive-file.js';
import { type AnyOptions, mergeLayers } from '../store/layers.js';
import { type Side, Store } from '../store/store.js';
import type { Context } from './context.js';

const ENDED = new StorageError('ABORTED', 'the operation has ended');
const NO_GLOBS = '; a URL is no pattern: name the directory, and choose files with "match" (--include)';

/** One call of a service method, and all that it holds until it ends. */
export class Operation {
  readonly #controller: ReturnType<typeof linkedController>;
  readonly #mounts = new Map<string, Promise<Manager>>();
  #ownBudget: MemoryBudget | undefined;

  constructor(
    readonly context: Context,
    readonly name: string,
    readonly options: AnyOptions,
    /** What to name in an error that names nothing. */
    private readonly subject: Location,
  ) {
    const signal = options.signal ?? context.bases.find(subject)?.signal ?? context.defaults.signal;
    this.#controller = linkedController(signal, options.source?.signal, options.dest?.signal);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Stops all that is under way. The first reason holds. */
  abort(reason: unknown): void {
    if (!this.signal.aborted) this.#controller.abort(asStorageError(reason));
  }

  /** Runs `work`, and then ends the operation. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    try {
      throwIfAborted(this.signal);
      return await work();
    } catch (error) {
      throw this.failure(error);
    } finally {
      await this.end();
    }
  }

  /** The error to give the caller. After an abort, whatever else fails is only its echo. */
  failure(thrown: unknown): StorageError {
    const error =
      this.signal.aborted && this.signal.reason !== ENDED ? abortError(this.signal) : asStorageError(thrown);
    error.operation ??= this.name;
    locate(error, this.subject);
    const looksLikeGlob = error.url === String(this.subject) && this.subject.path.includes('*');
    if (error.code === 'NOT_FOUND' && looksLikeGlob && !error.message.endsWith(NO_GLOBS)) error.message += NO_GLOBS;
    return error;
  }

  async end(): Promise<void> {
    this.abort(ENDED);
    this.#controller.detach();
    const mounts = [...this.#mounts.values()].reverse();
    this.#mounts.clear();
    for (const mount of mounts) await mount.then((manager) => manager.close?.()).catch(() => {});
  }

  async matcher(): Promise<Matcher | undefined> {
    const { match } = this.options;
    return typeof match === 'string' ? this.context.parts.compileGlob(match) : match && synchronous(match);
  }

  /** `extra` overrides the operation's options, for this side alone. `common` takes their place. */
  side(extra?: AnyOptions, common = this.options): Side {
    const stores = new Map<AnyOptions | undefined, Map<string, Promise<Store>>>();
    const side: Side = (at) => {
      const base = this.context.bases.find(at);
      const ofBase = stores.get(base) ?? new Map<string, Promise<Store>>();
      stores.set(base, ofBase);
      const key = mountKey(at);
      const store = ofBase.get(key) ?? this.#open(at, base, [common, extra], side);
      ofBase.set(key, store);
      return store;
    };
    return side;
  }

  async #open(
    at: Location,
    base: AnyOptions | undefined,
    asked: (AnyOptions | undefined)[],
    side: Side,
  ): Promise<Store> {
    const { context } = this;
    const { options, own } = context.resolve(at, [base, ...asked]);
    const limits = { ...DEFAULT_LIMITS, ...options.limits };
    const manager = await (at.container
      ? this.#mount(at, at.container, side, limits)
      : abortable(context.managers.get(context.kindOf(at), own), this.signal));
    if (limits.memory !== context.budget.capacity) this.#ownBudget ??= new MemoryBudget(limits.memory);
    const settings = {
      signal: this.signal,
      // What an archive reads and writes has been retried already.
      retries: at.container ? 0 : (options.retries ?? DEFAULT_RETRIES),
      retryDelay: options.retryDelay ?? DEFAULT_RETRY_DELAY,
      timeout: options.timeout ?? DEFAULT_TIMEOUT,
      onRetry: options.onRetry,
      sleep: context.parts.sleep ?? sleep,
      options: own,
      limits,
      budget: this.#ownBudget ?? context.budget,
    };
    return new Store(
      manager,
      settings,
      options,
      mergeLayers(asked, ''),
      side,
      !at.container && context.kindOf(at).hasNoAliases,
    );
  }

  #mount(at: Location, container: Location, side: Side, limits: typeof DEFAULT_LIMITS): Promise<Manager> {
    const key = mountKey(at);
    const mount =
      this.#mounts.get(key) ??
      side(container).then((store) =>
        this.context.parts.archives.mount(at.scheme, containerAt(store, container), limits),
      );
    this.#mounts.set(key, mount);
    return mount;
  }
}

function mountKey({ scheme, container }: Location): string {
  return container ? `${container.href}/${scheme}` : scheme;
}
