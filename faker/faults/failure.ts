import { asStorageError, ERROR_CODES, StorageError } from '../../src/core/errors.js';
import { isError } from '../../src/core/redact.js';
import {
  bytes,
  count,
  either,
  integer,
  milliseconds,
  oneOf,
  rule,
  type SchemaOf,
  string,
} from '../../src/core/schema.js';
import {
  EFFECTS,
  type Failure,
  type Moment,
  OPERATIONS,
  type Request,
  type StorageOperation,
  type Strike,
} from './types.js';

export const failureSchema: SchemaOf<Failure> = {
  effect: oneOf(...EFFECTS),
  error: either(oneOf(...ERROR_CODES), rule('an Error', isError)),
  afterBytes: integer(0),
  part: integer(1),
  times: count,
  delay: either(milliseconds, oneOf(Infinity)),
  data: either(string, bytes),
};

/** Throws for settings that the effect would ignore, or that leave it no request to strike. */
export function checkFailure(failure: Failure): void {
  const { effect = 'error' } = failure;
  const users = { error: ['error', 'lost-reply'], delay: ['latency', 'throttle'], data: ['replace'] };
  for (const [option, effects] of Object.entries(users)) {
    if (failure[option as keyof Failure] === undefined || effects.includes(effect)) continue;
    throw new StorageError('INVALID_ARGUMENT', `option "${option}" is not for the effect "${effect}"`, { option });
  }
  if (operationsFor(failure).length > 0) return;
  throw new StorageError('INVALID_ARGUMENT', `option "part" is for writes, and "${effect}" for reads`, {
    option: 'part',
  });
}

/** The operations that a failure can happen to. */
export function operationsFor(failure: Failure): readonly StorageOperation[] {
  const { effect, part, afterBytes } = failure;
  if (effect === 'replace') return part === undefined ? ['read'] : [];
  if (part !== undefined) return ['write'];
  if (effect === 'lost-reply') return afterBytes === undefined ? ['write', 'delete', 'copy', 'move'] : ['write'];
  return isInBody(failure) ? ['read', 'write'] : OPERATIONS;
}

export function needsBody({ effect }: Failure): boolean {
  return effect === 'truncate' || effect === 'corrupt' || effect === 'replace';
}

function isInBody(failure: Failure): boolean {
  return failure.afterBytes !== undefined || needsBody(failure);
}

/** When a failure would strike a request, if at all. */
export function momentOf(failure: Failure, { call, span }: Request): Moment | undefined {
  const { effect, part, afterBytes } = failure;
  if (!operationsFor(failure).includes(call.operation)) return undefined;
  if (part !== undefined && part !== (call.step ? call.part : 1)) return undefined;
  if (effect !== 'lost-reply' && !isInBody(failure)) return 'before';
  const middle = span && span.end < Infinity ? Math.floor((span.start + span.end) / 2) : span?.start;
  const position = afterBytes ?? middle ?? -1;
  const isCarried = span !== undefined && span.start <= position && position < span.end;
  if (effect !== 'lost-reply') return isCarried ? position : undefined;
  if (afterBytes !== undefined) return isCarried ? 'after' : undefined;
  return part !== undefined || (call.step !== 'start' && call.step !== 'part') ? 'after' : undefined;
}

/** A new error for each hit, as the service writes the URL and the operation into it. */
export function errorOf({ effect, error = 'UNAVAILABLE', delay, origin }: Strike): StorageError {
  if (effect === 'stall') return new StorageError('TIMEOUT', `the store was silent (${origin})`);
  if (effect === 'truncate') return new StorageError('UNAVAILABLE', `the request ended early (${origin})`);
  if (effect === 'throttle') {
    return new StorageError('UNAVAILABLE', `the store asks for fewer requests (${origin})`, {
      throttled: true,
      retryAfter: delay,
    });
  }
  if (error instanceof StorageError) return amended(error, { cause: error });
  if (typeof error !== 'string') return asStorageError(error);
  return new StorageError(
    error,
    `${effect === 'lost-reply' ? 'the reply was lost' : `the store failed with ${error}`} (${origin})`,
  );
}

export function amended(error: StorageError, changes: { cause?: unknown; uploadLost?: boolean }): StorageError {
  const { code, message, url, retryable, throttled, retryAfter, uploadLost, archived, challenge, cause } = error;
  const reason = url === undefined ? message : message.replace(`${url}: `, '');
  return new StorageError(code, reason, {
    retryable,
    throttled,
    retryAfter,
    uploadLost,
    archived,
    challenge,
    cause,
    ...changes,
  });
}
