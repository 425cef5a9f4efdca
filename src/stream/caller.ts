import { throwIfAborted } from '../core/abort.js';
import { type RequestMessage, type Trace, traceRequest } from '../core/diagnostics.js';
import { asStorageError, hasCode, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Call, Manager } from '../core/manager.js';
import type { Limits } from '../core/options.js';
import { Attempt, type AttemptTraits } from './attempt.js';
import type { MemoryBudget } from './budget.js';
import { Gate } from './gate.js';
import { Retry, type RetryPolicy } from './retry.js';
import type { Throttle, Throttles } from './throttle.js';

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
  signForm: 'sign forms',
  buckets: 'list, make or delete buckets',
  scan: 'be read in one pass',
  startBatch: 'be changed as a whole',
};

export interface CallerSettings extends RetryPolicy {
  timeout: number;
  /** The store's own options. */
  options: unknown;
  limits: Required<Limits>;
  budget: MemoryBudget;
  readonly throttles: Throttles;
  /** Raised with every request and every chunk. */
  readonly activity: { count: number };
  /** The operation's, if anybody listens. */
  readonly trace?: Trace;
  /** Takes clean-up that has failed: what is left, in words, and a way to try again that resolves to whether it worked. */
  onLeftBehind(what: string, again: () => Promise<boolean>): void;
}

export interface CallTraits<T> extends AttemptTraits {
  /** What diagnostics call it, if it neither streams nor carries data. */
  name?: RequestMessage['name'];
  /** It changes nothing, so an abort need not wait for it. */
  readOnly?: boolean;
  /** Bytes that the store works through without a word, which lengthens the timeout. */
  silentWork?: number;
  offset?: number;
  /** For a call that writes data: its size, and who is told as it goes. No byte is told twice. */
  carries?: { size: number; onSent(bytes: number): void };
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
    const { silentWork = 0, streams, carries, name = streams ? 'read' : carries ? 'write' : 'other' } = traits;
    const { signal, timeout, options, limits } = this.settings;
    throwIfAborted(signal);
    await this.gate.enter(signal);
    this.settings.activity.count++;
    let refused = false;
    const patience = timeout === 0 || this.manager.capabilities.local ? 0 : timeout + silentWork / SLOWEST_SILENT_WORK;
    const trace = this.settings.trace && traceRequest(this.settings.trace, name, retry.at);
    const onEnd = () => {
      this.gate.leave(refused);
      trace?.end();
    };
    const attempt = new Attempt(signal, patience, onEnd, traits);
    const fail = (error: unknown) => {
      refused = retry.isRefusal(error);
      trace?.failed(error);
      attempt.abort();
      attempt.end();
    };
    return { attempt, call: { signal: attempt.signal, options, limits, touch: attempt.touch }, fail };
  }

  /** Makes a request until it succeeds or the retries run out. */
  async call<T>(at: Location, request: (call: Call) => Promise<T>, traits: CallTraits<T> = {}): Promise<T> {
    const retry = this.retry(at);
    const { carries } = traits;
    let [mayHaveTakenEffect, told] = [false, 0];
    const reach = (bytes: number) => {
      const more = Math.min(bytes, carries?.size ?? 0) - told;
      if (more <= 0) return;
      told += more;
      carries?.onSent(more);
    };
    for (;;) {
      const { attempt, call, fail } = await this.begin(retry, traits);
      let sent = 0;
      if (carries) {
        call.sent = (bytes) => {
          sent += bytes;
          // The last byte counts only once the store has said yes.
          reach(Math.min(sent, carries.size - 1));
          return this.pace(this.settings.throttles.write, bytes, attempt);
        };
      }
      let result: T;
      try {
        result = await (traits.readOnly ? attempt.wait(request(call)) : attempt.settle(request(call)));
        attempt.end();
      } catch (error) {
        fail(error);
        const isInDoubt = mayHaveTakenEffect && hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED', 'NOT_FOUND');
        const confirmed = isInDoubt ? await traits.confirm?.().catch(() => undefined) : undefined;
        if (confirmed === undefined) {
          mayHaveTakenEffect ||= !asStorageError(error).throttled;
          await retry.after(error, traits.offset);
          continue;
        }
        result = confirmed;
      }
      retry.progressed();
      if (!carries) return result;
      reach(carries.size);
      // What the manager did not report. The data is written, so an abort is no failure of this call.
      await this.pace(this.settings.throttles.write, carries.size - sent)?.catch(() => {});
      return result;
    }
  }

  /** Counts bytes against `throttles`. If they must be waited for, that time does not count as the store's silence. */
  pace(throttles: readonly Throttle[], bytes: number, attempt?: Attempt): Promise<void> | undefined {
    this.settings.activity.count++;
    if (throttles.length === 0 || bytes <= 0) return undefined;
    const wait = Math.max(...throttles.map((throttle) => throttle.count(bytes)));
    if (wait < 1) return undefined;
    attempt?.excuse(wait);
    return this.settings.sleep(wait, attempt?.signal ?? this.settings.signal);
  }

  /**
   * Removes `what` is at `at`, also after an abort. It never throws: the failure that led here is the one to report.
   * If it fails, the service tries again later.
   */
  async cleanUp(at: Location, what: string, request: (call: Call) => Promise<unknown>): Promise<void> {
    const caller = new Caller(this.manager, this.cleanUpSettings());
    const clean = () =>
      caller.call(at, request).then(
        () => true,
        () => false,
      );
    if (!(await clean())) this.settings.onLeftBehind(`${what} ${at}`, clean);
  }

  protected cleanUpSettings(): CallerSettings {
    return {
      ...this.settings,
      signal: new AbortController().signal,
      retries: CLEAN_UP_RETRIES,
      ridesOutOutages: false,
      timeout: CLEAN_UP_TIMEOUT,
      onRetry: undefined,
    };
  }
}
