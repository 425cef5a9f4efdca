import { isError, redact } from './redact.js';

export const ERROR_CODES = [
  'NOT_FOUND',
  'ALREADY_EXISTS',
  'UNAUTHENTICATED',
  'PERMISSION_DENIED',
  'PRECONDITION_FAILED',
  'SOURCE_CHANGED',
  'CHECKSUM_MISMATCH',
  'CORRUPT',
  'INVALID_ARGUMENT',
  'UNSUPPORTED',
  'LIMIT_EXCEEDED',
  'UNAVAILABLE',
  'TIMEOUT',
  'ABORTED',
  'INCOMPLETE',
  'UNKNOWN',
] as const;

/** Why an operation failed. The same cause has the same code on every store. */
export type ErrorCode = (typeof ERROR_CODES)[number];

/** What a `StorageError` carries besides its code and reason. */
export interface ErrorDetails {
  operation?: string;
  url?: string;
  /** By default, true for `UNAVAILABLE` and `TIMEOUT` alone. */
  retryable?: boolean;
  /** The store asked for less traffic, so the engines use fewer connections. */
  throttled?: boolean;
  /** The connection was refused or broke. A call that has made progress waits about a minute for the store to return. */
  disconnected?: boolean;
  /** How long the store asked us to wait, in milliseconds. */
  retryAfter?: number;
  /**
   * The upload that this call belongs to cannot go on, though a new one may succeed.
   * The call is not repeated; the whole write is, if its source can be read again.
   */
  uploadLost?: boolean;
  /** The object is in cold storage, and must be restored before it can be read. A tree transfer goes on past it. */
  archived?: boolean;
  option?: string;
  challenge?: string;
  failures?: readonly StorageError[];
  cause?: unknown;
}

const BRAND = Symbol.for('afs-ts.StorageError');

/** The one error that this library throws. */
export class StorageError extends Error {
  override readonly name = 'StorageError';
  readonly code: ErrorCode;
  /** Whether the same call may succeed later. */
  readonly retryable: boolean;
  /** The service method that failed. */
  declare operation?: string;
  /** The object at fault, without secrets. */
  declare url?: string;
  declare readonly throttled?: boolean;
  declare readonly disconnected?: boolean;
  declare readonly retryAfter?: number;
  declare readonly uploadLost?: boolean;
  /** The object must be restored from cold storage before it can be read. */
  declare readonly archived?: boolean;
  /** The option at fault, or the limit that was passed, such as `s3.region`. */
  declare readonly option?: string;
  /** For a 401 from a web server itself, not from one that it redirects to: the `WWW-Authenticate` header. */
  declare readonly challenge?: string;
  /** For `INCOMPLETE`, or a batch of deletes: what failed, one error an object. */
  declare readonly failures?: readonly StorageError[];

  static {
    Object.defineProperty(StorageError.prototype, BRAND, { value: true });
  }

  /** A process may hold two copies of this class, as with `import` beside `require`. Each knows the other's errors. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: a subclass inherits this method, and takes only its own instances
    const isSubclass = this !== StorageError;
    // biome-ignore lint/complexity/noThisInStatic: as above
    return isSubclass ? super[Symbol.hasInstance](value) : BRAND in Object(value);
  }

  /** `reason` says what happened and what to do, in one line; the URL is put in front of it. */
  constructor(code: ErrorCode, reason: string, details: ErrorDetails = {}) {
    const { cause, retryable, url, ...rest } = details;
    super(redact(reason), cause === undefined ? undefined : { cause });
    this.code = code;
    this.retryable = retryable ?? (code === 'UNAVAILABLE' || code === 'TIMEOUT');
    for (const [key, value] of Object.entries(rest)) {
      if (value !== undefined) Object.assign(this, { [key]: value });
    }
    if (url !== undefined) locate(this, url);
  }
}

/** Names the object at fault, unless the error already names one. */
export function locate(error: StorageError, url: { toString(): string }): StorageError {
  if (error.url !== undefined) return error;
  const { message: reason, stack } = error;
  error.url = redact(String(url));
  error.message = `${error.url}: ${reason}`;
  error.stack = stack?.replace(`: ${reason}`, () => `: ${error.message}`);
  return error;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is StorageError {
  return error instanceof StorageError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

/** Wraps what a user's stream or callback threw, keeping it as the cause. */
export function asStorageError(error: unknown, context?: string): StorageError {
  if (error instanceof StorageError) return error;
  return new StorageError('UNKNOWN', context ? `${context}: ${messageOf(error)}` : messageOf(error), { cause: error });
}

/** Resolves to `undefined` in place of `NOT_FOUND`. */
export async function ifFound<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) return undefined;
    throw error;
  }
}

/** One error for a tree operation that went on past failures. */
export function incomplete(failures: readonly StorageError[]): StorageError {
  const count = failures.length === 1 ? '1 object' : `${failures.length} objects`;
  return new StorageError('INCOMPLETE', `${count} failed, the first being ${failures[0]?.message}`, { failures });
}
