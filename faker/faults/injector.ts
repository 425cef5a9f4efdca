import { abortable, sleep } from '../../src/core/abort.js';
import { asStorageError, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Body } from '../../src/core/object.js';
import type { Span } from '../../src/stream/range-scheduler.js';
import { errorOf } from './failure.js';
import type { Moment, Request, Saboteur, StorageCall, StorageOperation, Strike } from './types.js';

const DEFAULT_LATENCY = 10;

/** The faults that are in force in one service, and the record of its requests. */
export class Injector {
  readonly saboteurs = new Set<Saboteur>();
  readonly calls: StorageCall[] = [];
  /** Uploads that are neither committed nor aborted. */
  readonly uploads = new Set<{ url: string; resumes?: boolean }>();

  /** Notes a request. What happens inside an archive is none: the store sees those for the archive's own file. */
  begin(operation: StorageOperation, at: Location, details: Partial<StorageCall> = {}, to?: Location): Request {
    const call = { operation, url: String(at), ...(to && { to: String(to) }), ...details };
    if (!at.container) this.calls.push(call);
    return { call, at, to };
  }

  /** Whether a `shortcut` would get round a fault that waits for one of `operations` at `at`, or without `at` anywhere. */
  misses(shortcut: 'copy' | 'move', operations: readonly StorageOperation[], at?: Location): boolean {
    return [...this.saboteurs].some(
      (each) => operations.some((operation) => each.awaits?.(operation, at)) && !(at && each.awaits?.(shortcut, at)),
    );
  }

  /** Makes a request, with its faults. One that `work` declines has had no effect, and so no reply to lose. */
  async run<T>(
    request: Request,
    signal: AbortSignal,
    work: () => Promise<T>,
    tookEffect = (_result: T) => true,
  ): Promise<T> {
    try {
      await this.pass(request, 'before', signal);
      const result = await work();
      if (tookEffect(result)) await this.pass(request, 'after', signal);
      return result;
    } catch (error) {
      throw noted(request, error);
    }
  }

  /** Waits or throws, as the faults at this moment say. */
  async pass(request: Request, moment: 'before' | 'after', signal: AbortSignal): Promise<void> {
    for (const strike of this.#strikes(request, moment)) await waitOrThrow(strike, signal);
  }

  /** The bytes of a write, as the store gets them. A store that `checks` them refuses damaged ones. */
  async sent(request: Request, data: Uint8Array, signal: AbortSignal, checks: boolean): Promise<Uint8Array> {
    const { span = { start: 0, end: data.length } } = request;
    let sent = data;
    for (const mark of this.#marks(request, span)) {
      for (const strike of this.#strikes(request, mark)) {
        if (strike.effect !== 'corrupt') await waitOrThrow(strike, signal);
        else if (checks) throw damaged(strike);
        else sent = flipped(sent, mark - span.start);
      }
    }
    return sent;
  }

  /**
   * A body, with its faults. Each is decided only once the bytes before it have been taken.
   * `replace` overwrites the object, and resolves to whether that changed it.
   */
  async *stream(
    request: Request,
    body: Body,
    signal: AbortSignal,
    replace?: (strike: Strike) => Promise<boolean>,
  ): Body {
    let start = request.span?.start ?? 0;
    try {
      for await (let rest of body) {
        for (const mark of this.#marks(request, { start, end: start + rest.length })) {
          const before = rest.subarray(0, mark - start);
          [rest, start] = [rest.subarray(before.length), mark];
          if (before.length > 0) yield before;
          for (const strike of this.#strikes(request, mark)) {
            if (strike.effect === 'corrupt') rest = flipped(rest, 0);
            // A store goes on sending the old bytes, so the change shows only to a request for the rest.
            else if (strike.effect === 'replace' && replace) {
              if (await replace(strike)) return;
            } else if (strike.effect === 'truncate' && replace) return;
            else await waitOrThrow(strike, signal);
          }
        }
        start += rest.length;
        yield rest;
      }
    } catch (error) {
      throw noted(request, error);
    }
  }

  #marks(request: Request, chunk: Span): number[] {
    const marks = new Set([...this.saboteurs].flatMap((each) => each.marks(request, chunk)));
    return [...marks].filter((mark) => chunk.start <= mark && mark < chunk.end).sort((a, b) => a - b);
  }

  /** Lazily, so that a fault is not spent on a request which an earlier one has ended. */
  *#strikes(request: Request, moment: Moment): Iterable<Strike> {
    for (const saboteur of [...this.saboteurs]) {
      const strike = saboteur.strike(request, moment);
      if (!strike) continue;
      request.call.fault = strike.effect ?? 'error';
      yield strike;
    }
  }
}

export function noted({ call }: Request, error: unknown): unknown {
  call.error = asStorageError(error).code;
  return error;
}

async function waitOrThrow(strike: Strike, signal: AbortSignal): Promise<void> {
  const { effect, delay = DEFAULT_LATENCY, origin } = strike;
  if (effect === 'replace') throw new StorageError('SOURCE_CHANGED', `it changed while it was being read (${origin})`);
  if (effect !== 'latency') throw errorOf(strike);
  await (delay === Infinity ? abortable(new Promise(() => {}), signal) : sleep(delay, signal));
}

function flipped(data: Uint8Array, index: number): Uint8Array {
  const copy = Buffer.from(data);
  copy[index] = ~(copy[index] as number);
  return copy;
}

function damaged({ origin }: Strike): StorageError {
  const reason = `the bytes were damaged on their way to the store (${origin})`;
  return new StorageError('CHECKSUM_MISMATCH', reason, { retryable: true });
}
