import { abortable, abortError, linkedController, sleep, throwIfAborted } from '../../core/abort.js';
import type { Container } from '../../core/archives.js';
import { type Trace, traceOperation } from '../../core/diagnostics.js';
import { asStorageError, locate, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Manager } from '../../core/manager.js';
import { synchronous } from '../../core/matcher.js';
import type { Matcher } from '../../core/object.js';
import { DEFAULT_LIMITS } from '../../core/options.js';
import { MemoryBudget } from '../../stream/budget.js';
import { DEFAULT_RETRIES, DEFAULT_RETRY_DELAY, DEFAULT_TIMEOUT } from '../../stream/retry.js';
import { Throttle, type Throttles } from '../../stream/throttle.js';
import { containerAt } from '../store/archive-file.js';
import { type AnyOptions, mergeLayers } from '../store/layers.js';
import { type Side, Store } from '../store/store.js';
import { outermost } from './climbs.js';
import type { Context } from './context.js';

const ENDED = new StorageError('ABORTED', 'the operation has ended');
const NO_GLOBS =
  '; a URL is no pattern: name the directory, and choose files with "match" (--include), or use glob (--glob)';
const TRIED_AGAIN = ', which is tried again while the service lives; clean (afs clean) also removes it';

/** One call of a service method, and all that it holds until it ends. */
export class Operation {
  readonly #controller: ReturnType<typeof linkedController>;
  readonly #trace: Trace | undefined;
  readonly #mounts = new Map<string, Promise<Manager>>();
  #ownBudget: MemoryBudget | undefined;
  /** Throttles that the other direction pays, so that a copy's bytes count once. */
  readonly #paidElsewhere = { read: new Set<Throttle>(), write: new Set<Throttle>() };
  readonly #ownThrottles = new WeakMap<AnyOptions, Throttle>();
  readonly #activity = { count: 0 };
  readonly #turns: (() => void)[] = [];
  readonly #leftBehind: string[] = [];

  constructor(
    readonly context: Context,
    readonly name: string,
    readonly options: AnyOptions,
    /** What to name in an error that names nothing. */
    private readonly subject: Location,
  ) {
    const signal = options.signal ?? context.bases.find(subject)?.signal ?? context.defaults.signal;
    this.#controller = linkedController(signal, options.source?.signal, options.dest?.signal);
    this.#trace = traceOperation(name, subject);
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
    const left = this.#leftBehind.splice(0);
    if (left.length > 0) error.message += `; could not remove ${left.join(', or ')}${TRIED_AGAIN}`;
    this.#trace?.failed(error);
    return error;
  }

  /** For a copy: the throttles that `payer` answers to in this direction do not also hold the other. */
  countOnce(direction: keyof Throttles, payer: Store): void {
    for (const each of payer.settings.throttles[direction])
      this.#paidElsewhere[direction === 'read' ? 'write' : 'read'].add(each);
  }

  async end(): Promise<void> {
    this.abort(ENDED);
    this.#controller.detach();
    for (const end of this.#turns.splice(0)) end();
    const mounts = [...this.#mounts.values()].reverse();
    this.#mounts.clear();
    for (const mount of mounts) await mount.then((manager) => manager.close?.()).catch(() => {});
    this.#trace?.end();
  }

  /** Call it before anything is read of the archives that these places are in. It waits for the service's other edits of them. */
  async awaitTurn(...changed: { store: Store; at: Location }[]): Promise<void> {
    const keys = new Set<string>();
    for (const { store, at } of changed) {
      if (at.container && !this.options.dryRun)
        keys.add(await (await store.for(outermost(at))).identify(outermost(at), true));
    }
    // In one order, so that two moves in opposite directions do not wait for each other.
    for (const key of [...keys].sort())
      this.#turns.push(await this.context.turns.take(key, this.#activity, this.signal));
  }

  /** From now on, the archive that holds `inside` is read from `container`. */
  mountFrom(inside: Location, container: Container, limits: typeof DEFAULT_LIMITS): Promise<Manager> {
    const mount = this.context.archives.mount(inside.scheme, container, limits);
    this.#mounts.set(mountKey(inside), mount);
    return mount;
  }

  async matcher(): Promise<Matcher | undefined> {
    const { match } = this.options;
    return typeof match === 'function'
      ? synchronous(match)
      : match === undefined
        ? match
        : this.context.parts.compileGlob(match);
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
      ridesOutOutages: !at.container && options.retries === undefined,
      retryDelay: options.retryDelay ?? DEFAULT_RETRY_DELAY,
      timeout: options.timeout ?? DEFAULT_TIMEOUT,
      onRetry: options.onRetry,
      sleep: context.parts.sleep ?? sleep,
      options: own,
      limits,
      budget: this.#ownBudget ?? context.budget,
      // What an archive reads and writes is counted at its own file.
      throttles: this.#throttles(at.container ? [] : [context.defaults, base], at.container ? [] : asked),
      activity: this.#activity,
      trace: this.#trace,
      onLeftBehind: (what: string, again: () => Promise<boolean>) => {
        this.#leftBehind.push(what);
        context.chores.add(again);
      },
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

  #throttles(shared: (AnyOptions | undefined)[], own: (AnyOptions | undefined)[]): Throttles {
    const all = [
      ...shared.flatMap((layer) => throttleOf(layer, this.context.throttles)),
      ...own.flatMap((layer) => throttleOf(layer, this.#ownThrottles)),
    ];
    if (all.length === 0) return { read: all, write: all };
    const { read, write } = this.#paidElsewhere;
    return {
      get read() {
        return all.filter((each) => !read.has(each));
      },
      get write() {
        return all.filter((each) => !write.has(each));
      },
    };
  }

  #mount(at: Location, container: Location, side: Side, limits: typeof DEFAULT_LIMITS): Promise<Manager> {
    const key = mountKey(at);
    const mount =
      this.#mounts.get(key) ??
      side(container).then((store) => this.context.archives.mount(at.scheme, containerAt(store, container), limits));
    this.#mounts.set(key, mount);
    return mount;
  }
}

/** Each layer of options that sets a `bandwidth` has one throttle, for all the calls under it. */
function throttleOf(layer: AnyOptions | undefined, known: WeakMap<AnyOptions, Throttle>): Throttle[] {
  if (layer?.bandwidth === undefined || layer.bandwidth === Infinity) return [];
  const throttle = known.get(layer) ?? new Throttle(layer.bandwidth);
  known.set(layer, throttle);
  return [throttle];
}

function mountKey({ scheme, container }: Location): string {
  return container ? `${container.href}/${scheme}` : scheme;
}
