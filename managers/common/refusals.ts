// The refusals that every bucket has, whatever it calls them.
import { type ErrorCode, type ErrorDetails, StorageError } from '../../src/core/errors.js';
import type { Conditions } from '../../src/core/manager.js';
import { connectionError, statusError } from './network-errors.js';

/** What one of a store's own error codes means. */
export type Meaning = [code: ErrorCode, reason: string, details?: ErrorDetails];

export const DAMAGED: Meaning = [
  'CHECKSUM_MISMATCH',
  'the bytes were damaged on their way to the store',
  { retryable: true },
];
export const BUSY: Meaning = ['UNAVAILABLE', 'the store asks for fewer requests', { throttled: true }];
export const ARCHIVED: Meaning = ['UNSUPPORTED', 'the object is archived; restore it first', { archived: true }];

/** The error for a store's own `code`, if `meanings` has it. `said` is added to the reason. */
export function meaningOf(
  meanings: Readonly<Record<string, Meaning>>,
  code: string,
  details?: ErrorDetails,
  said = '',
): StorageError | undefined {
  const meaning = Object.hasOwn(meanings, code) ? meanings[code] : undefined;
  return meaning && new StorageError(meaning[0], meaning[1] + said, { ...details, ...meaning[2] });
}

/** What a store answered, as the cause of the error that it stands for. */
export function answer(status: number, code: string): Error {
  return Object.assign(new Error(`HTTP ${status} ${code}`.trim()), { status, code });
}

/** The `answer` behind an error. It is empty if the store gave none. */
export function answerOf(error: unknown): { status?: number; code?: string } {
  return (error instanceof StorageError && error.cause) || {};
}

export function sourceChanged(url?: string): StorageError {
  return new StorageError('SOURCE_CHANGED', 'it has changed since it was first seen', { url });
}

export function isConditional({ ifAbsent, ifVersion }: Conditions): boolean {
  return ifAbsent === true || ifVersion !== undefined;
}

/** For a write whose condition does not hold. */
export function unmet({ ifAbsent }: Conditions, cause?: unknown): StorageError {
  return ifAbsent
    ? new StorageError('ALREADY_EXISTS', 'it already exists', { cause })
    : new StorageError('PRECONDITION_FAILED', 'it is missing, or no longer has the given version', { cause });
}

/** For a read that takes two requests, and was given no version to hold to. */
export function replacedWhileOpening(): StorageError {
  return new StorageError('UNAVAILABLE', 'it was replaced while it was being opened');
}

export function isDirectory(): StorageError {
  return new StorageError('INVALID_ARGUMENT', 'it is a directory');
}

/** Cutting the prefix off a key that lacks it would name another object. */
export function checkListed(key: string, prefix: string): void {
  if (!key.startsWith(prefix)) throw new StorageError('CORRUPT', 'the store lists a key outside the prefix');
}

/**
 * For a failure to get a token or a signature: the error, if the issuer was out of reach or out of order.
 * It has no cause, as the errors of credential libraries hold keys and tokens.
 */
export function issuerOutage(error: unknown, status: number | undefined, action: string): StorageError | undefined {
  if (status && (status === 429 || status >= 500))
    return statusError(status, `cannot ${action}: the issuer answered HTTP ${status}`);
  const broken = connectionError(error) ?? connectionError((error as Error | undefined)?.cause);
  return (
    broken && new StorageError(broken.code, `cannot ${action}: ${broken.message}`, { retryable: broken.retryable })
  );
}

const WEEK = 7 * 24 * 3600;

/** No bucket takes a signature that lasts longer than a week. */
export function checkExpiry({ expiresIn }: { expiresIn: number }): void {
  if (expiresIn > WEEK)
    throw new StorageError('INVALID_ARGUMENT', `"expiresIn" can be ${WEEK} seconds (a week) at most`);
}
