import { throwIfAborted } from '../core/abort.js';
import { asStorageError, hasCode, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Call, Manager } from '../core/manager.js';
import type { Limits } from '../core/options.js';
import { Attempt, type AttemptTraits } from './attempt.js';
import type { MemoryBudget } from './budget.js';
import { Gate } from './gate.js';
import { Retry, type RetryPolicy } from './retry.js';

/** The slowest that a store is taken to work by itself, in bytes a millisecond. */
const SLOWEST_SILENT_WORK = 10_000;
const CLEAN_UP_RETRIES = 2;
const CLEAN_UP_TIMEOUT = 5000;

const ABILITIES = {
  list: 'be listed',
  write: 'be written to',
  startUpload: 'take a file in parts',
  stage: 'fill a file in place',
  delete: 'delete',
  mkdir: 'hold an empty directory',
  setAttributes: 'change attributes',
  symlink: 'hold symbolic links',
  sign: 'sign URLs',
  scan: 'be read in one pass',
  startBatch: 'be changed as a whole',
};

export interface CallerSettings extends RetryPolicy {
  timeout: number;
  /** The store's own options. */
  options: unknown;
  limits: Required<Limits>;
  budget: MemoryBudget;
}

export interface CallTraits<T> extends AttemptTraits {
  /** It changes nothing, so an abort need not wait for it. */
  readOnly?: boolean;
  /** Bytes that the store works through without a word, which lengthens the timeout. */
  silentWork?: number;
  offset?: number;
  /** Finds out whether an earlier try, whose reply was lost, is what now makes the call fail. */
  confirm?(): Promise<T | undefined>;
}

/** A try at a request, and the `Call` to make it with. */
export interface Try {
  attempt: Attempt;
  call: Call;
  /** Ends the attempt. */
  fail(error: unknown): void;
}

/** Calls one manager with timeouts, retries and a brake for throttling. */
export class Caller {
  constructor(
    readonly manager: Manager,
    readonly settings: CallerSettings,
    private readonly gate = new Gate(settings.sleep),
  ) {}

  withSignal(signal: AbortSignal): Caller {
    return new Caller(this.manager, { ...this.settings, signal }, this.gate);
  }

  /** The manager, if it has this method. Otherwise `UNSUPPORTED`. */
  managerWith<Method extends keyof typeof ABILITIES>(
    method: Method,
    at: Location,
  ): Manager & Required<Pick<Manager, Method>> {
    if (this.manager[method]) return this.manager as Manager & Required<Pick<Manager, Method>>;
    throw new StorageError('UNSUPPORTED', `this store cannot ${ABILITIES[method]}`, { url: String(at) });
  }

  retry(at: Location): Retry {
    return new Retry(this.settings, this.gate, at);
  }

  async begin(retry: Retry, traits: CallTraits<unknown>): Promise<Try> {
    const { silentWork = 0 } = traits;
    const { signal, timeout, options, limits } = this.settings;
    throwIfAborted(signal);
    await this.gate.enter(signal);
    let refused = false;
    const patience = timeout === 0 || this.manager.capabilities.local ? 0 : timeout + silentWork / SLOWEST_SILENT_WORK;
    const attempt = new Attempt(signal, patience, () => this.gate.leave(refused), traits);
    const fail = (error: unknown) => {
      refused = retry.isRefusal(error);
      attempt.abort();
      attempt.end();
    };
    return { attempt, call: { signal: attempt.signal, options, limits, touch: attempt.touch }, fail };
  }

  /** Makes a request until it succeeds or the retries run out. */
  async call<T>(at: Location, request: (call: Call) => Promise<T>, traits: CallTraits<T> = {}): Promise<T> {
    const retry = this.retry(at);
    let mayHaveTakenEffect = false;
    for (;;) {
      const { attempt, call, fail } = await this.begin(retry, traits);
      try {
        const result = await (traits.readOnly ? attempt.wait(request(call)) : attempt.settle(request(call)));
        attempt.end();
        retry.progressed();
        return result;
      } catch (error) {
        fail(error);
        if (mayHaveTakenEffect && hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED', 'NOT_FOUND')) {
          const confirmed = await traits.confirm?.().catch(() => undefined);
          if (confirmed !== undefined) return confirmed;
        }
        mayHaveTakenEffect ||= !asStorageError(error).throttled;
        await retry.after(error, traits.offset);
      }
    }
  }

  /** Undoes something, also after an abort. It never throws: the failure that led here is the one to report. */
  async cleanUp(at: Location, request: (call: Call) => Promise<unknown>): Promise<void> {
    await new Caller(this.manager, this.cleanUpSettings()).call(at, request).catch(() => {});
  }

  protected cleanUpSettings(): CallerSettings {
    return {
      ...this.settings,
      signal: new AbortController().signal,
      retries: CLEAN_UP_RETRIES,
      timeout: CLEAN_UP_TIMEOUT,
      onRetry: undefined,
    };
  }
}
