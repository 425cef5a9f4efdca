import { type ErrorCode, hasCode, messageOf, StorageError } from '../../src/core/errors.js';
import { safeCause } from '../../src/core/redact.js';
import { connectionError, disconnected } from '../common/network-errors.js';

/** The statuses of SFTP version 3 that we tell apart. The shell's answers are put in the same terms. */
export const STATUS = { eof: 1, missing: 2, denied: 3, failure: 4, badMessage: 5, unsupported: 8 } as const;

const REFUSALS: Record<number, [ErrorCode, string]> = {
  [STATUS.missing]: ['NOT_FOUND', 'no such file or directory'],
  [STATUS.denied]: ['PERMISSION_DENIED', 'the server denied permission'],
  [STATUS.badMessage]: ['INVALID_ARGUMENT', 'the server rejected the name or the request as malformed'],
  [STATUS.unsupported]: ['UNSUPPORTED', 'the server does not support this operation'],
};

/** The error for a server's answer. `UNKNOWN` is the catch-all status, which only a look at the path can explain. */
export function refusal(status: number, detail = ''): StorageError {
  const [code, reason] = REFUSALS[status] ?? ['UNKNOWN', `the server reported a failure (${oneLine(detail)})`];
  return new StorageError(code, reason);
}

/** Whether the server answered, as opposed to a lost connection or an abort. */
export function isRefusal(error: unknown): error is StorageError {
  return hasCode(error, 'UNKNOWN', 'NOT_FOUND', 'PERMISSION_DENIED', 'INVALID_ARGUMENT', 'UNSUPPORTED');
}

/** Whether the server does not allow the request, as opposed to having tried it. */
export function isForbidden(error: unknown): error is StorageError {
  return hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED');
}

/** Resolves to `undefined` if the server does not allow the request. */
export function unlessForbidden<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) => (isForbidden(error) ? undefined : Promise.reject(error)));
}

/** Resolves to `undefined` if the server refuses. */
export async function unlessRefused<T>(request: Promise<T>): Promise<T | undefined> {
  try {
    return await request;
  } catch (error) {
    if (isRefusal(error)) return undefined;
    throw error;
  }
}

/** Resolves to the server's refusal, or to `undefined` if the request succeeds. */
export async function refusalOf(request: Promise<unknown>): Promise<StorageError | undefined> {
  try {
    return void (await request);
  } catch (error) {
    if (isRefusal(error)) return error;
    throw error;
  }
}

/** Classifies what a socket or ssh2 reported about a connection. */
export function transportError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const details = { cause: safeCause(error) };
  const text = oneLine(messageOf(error));
  if ((error as { level?: string }).level === 'handshake') {
    return new StorageError('UNSUPPORTED', `the SSH handshake failed (${text})`, details);
  }
  return connectionError(error) ?? disconnected(`the SSH connection failed (${text})`, error);
}

/** Each call needs an error of its own, because the service writes the call's URL into it. */
export function copyError({ code, message, retryable, disconnected, cause }: StorageError): StorageError {
  return new StorageError(code, message, { retryable, disconnected, cause });
}

export const connectionLost = () => disconnected('the server closed the SSH connection');
export const sourceChanged = () => new StorageError('SOURCE_CHANGED', 'the file changed while it was being read');
export const alreadyExists = (reason = 'the file already exists') => new StorageError('ALREADY_EXISTS', reason);
export const directoryInTheWay = () => alreadyExists('a directory has that name');

/** A server's text, made safe for a one-line message. */
export function oneLine(text: string): string {
  return (
    text
      .replace(/\p{Cc}+/gu, ' ')
      .trim()
      .slice(0, 200) || 'no reason given'
  );
}
