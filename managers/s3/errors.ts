import { type ErrorDetails, hasCode, messageOf, StorageError } from '../../src/core/errors.js';
import { safeCause } from '../../src/core/redact.js';
import { connectionError, statusError } from '../common/network-errors.js';
import { ARCHIVED, BUSY, DAMAGED, type Meaning, meaningOf } from '../common/refusals.js';

/** What the SDK adds to an error. */
export interface SdkError {
  name?: string;
  Code?: string;
  Region?: string;
  $response?: { statusCode?: number; headers?: Record<string, string> };
  $metadata?: { httpStatusCode?: number };
}

const CHECK_KEY = 'check the access key and its secret';
const RENEW = 'the session token has expired or is not valid; sign in again';
const FULL: Meaning = ['LIMIT_EXCEEDED', 'the quota of the bucket or account is used up'];

/** S3's codes that say more than their status does. */
const MEANINGS: Record<string, Meaning> = {
  NoSuchKey: ['NOT_FOUND', 'no such object'],
  NotFound: ['NOT_FOUND', 'no such object'],
  NoSuchBucket: ['NOT_FOUND', 'the bucket does not exist'],
  BucketAlreadyOwnedByYou: ['ALREADY_EXISTS', 'the bucket already exists'],
  BucketAlreadyExists: ['ALREADY_EXISTS', 'another account has a bucket of this name'],
  BucketNotEmpty: ['PRECONDITION_FAILED', 'the bucket still holds objects, old versions or unfinished uploads'],
  NoSuchUpload: ['UNAVAILABLE', 'the store has dropped the multipart upload', { uploadLost: true }],
  InvalidPart: ['UNAVAILABLE', 'the store has lost a part of the upload', { uploadLost: true }],
  AccessDenied: ['PERMISSION_DENIED', 'access is denied; check the credentials, and their permissions on the bucket'],
  InvalidAccessKeyId: ['UNAUTHENTICATED', `the store does not know the access key; ${CHECK_KEY}, and the endpoint`],
  SignatureDoesNotMatch: ['UNAUTHENTICATED', `the signature is refused; ${CHECK_KEY}`],
  ExpiredToken: ['UNAUTHENTICATED', RENEW],
  InvalidToken: ['UNAUTHENTICATED', RENEW],
  TokenRefreshRequired: ['UNAUTHENTICATED', RENEW],
  // The SDK has taken the store's time from the reply.
  RequestTimeTooSkewed: ['UNAUTHENTICATED', "this machine's clock is too far off", { retryable: true }],
  InvalidObjectState: ARCHIVED,
  ObjectNotInActiveTierError: ARCHIVED,
  NotImplemented: ['UNSUPPORTED', 'the store does not implement this request or one of its settings'],
  PreconditionFailed: ['PRECONDITION_FAILED', 'the object is not the expected version'],
  BadDigest: DAMAGED,
  XAmzContentSHA256Mismatch: DAMAGED,
  IncompleteBody: ['UNAVAILABLE', 'the store did not get the whole request'],
  RequestTimeout: ['TIMEOUT', 'the store gave up waiting for the request'],
  InternalError: ['UNAVAILABLE', 'the store had an internal error'],
  OperationAborted: ['UNAVAILABLE', 'another request is changing the object'],
  ConditionalRequestConflict: ['UNAVAILABLE', 'another request is changing the object'],
  SlowDown: BUSY,
  ServiceUnavailable: BUSY,
  EntityTooLarge: ['LIMIT_EXCEEDED', 'the object is larger than the store allows'],
  MetadataTooLarge: ['LIMIT_EXCEEDED', 'the metadata is larger than the store allows (2 KB on AWS)'],
  QuotaExceeded: FULL,
  XMinioStorageFull: FULL,
  KeyTooLongError: ['INVALID_ARGUMENT', 'the key is longer than the store allows (1,024 bytes on AWS)'],
};

/** The error for one of S3's codes. The cause is named after the code. */
export function codeError(code: string, details?: ErrorDetails, said = ''): StorageError | undefined {
  return meaningOf(MEANINGS, code, details, said);
}

export function statusOf(error: unknown): number | undefined {
  const { $response, $metadata } = (error ?? {}) as SdkError;
  return $metadata?.httpStatusCode ?? $response?.statusCode;
}

/** The bucket's region, if an error names one. */
export function regionOf(error: unknown): string | undefined {
  const { $response, Region } = (error ?? {}) as SdkError;
  const region = $response?.headers?.['x-amz-bucket-region'] ?? Region;
  return region && /^[\w-]+$/.test(region) ? region : undefined;
}

/** Whether the store answered with one of S3's own codes. */
export function hasS3Code(error: unknown, ...codes: string[]): boolean {
  return error instanceof StorageError && codes.includes((error.cause as Error | undefined)?.name ?? '');
}

/** Whether a failed copy on the server may yet be streamed. An endpoint or a policy can forbid the one and not the other. */
export function refusesCopy(error: unknown): error is StorageError {
  return hasCode(error, 'UNSUPPORTED', 'PERMISSION_DENIED') && !error.archived;
}

/** Whether new credentials might be taken where these were not. */
export function rejectsCredentials(error: unknown): boolean {
  return /^(ExpiredToken|InvalidToken|TokenRefreshRequired|InvalidAccessKeyId)$/.test((error as SdkError)?.name ?? '');
}

export function classify(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const { name = '', Code, $response } = (error ?? {}) as SdkError;
  const cause = safeCause(error);
  const status = statusOf(error);
  if (status === undefined) {
    if (/^(Credentials|Token)ProviderError$/.test(name)) return credentialsError(error);
    const code = /^(EndpointError|InvalidBucketName)$/.test(name) ? 'INVALID_ARGUMENT' : 'UNKNOWN';
    return connectionError(error) ?? new StorageError(code, `the request failed: ${firstLine(error)}`, { cause });
  }
  if (status < 300) return garbled(cause);
  if (status < 400) {
    const region = regionOf(error) ?? 'another';
    return new StorageError('INVALID_ARGUMENT', `the bucket is at another endpoint (region: ${region})`, { cause });
  }
  const said = Code && !/^Unknown(Error)?$/.test(cause.message) ? `: ${firstLine(error)}` : '';
  const reason = `the store answered with HTTP ${status}${Code ? ` ${Code}` : ''}${said}`;
  const general = statusError(status, reason, $response?.headers?.['retry-after'], { cause });
  const denied = status === 403 && !Code ? 'AccessDenied' : name;
  const explained = said && [400, 403, 501].includes(status) ? ` (${Code}${said})` : '';
  return codeError(denied, { cause, retryAfter: general.retryAfter }, explained) ?? general;
}

export function credentialsError(error: unknown): StorageError {
  const advice = 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the option s3.credentials, profile or anonymous';
  const reason = `no usable AWS credentials (${firstLine(error)}); ${advice}`;
  const status = statusOf(error) ?? 0;
  if (status === 429 || status >= 500) return statusError(status, `the issuer of credentials answered HTTP ${status}`);
  return connectionError(error) ?? new StorageError('UNAUTHENTICATED', reason, { cause: safeCause(error) });
}

/** For a 200 that lacks the result, as when S3 fails after it has sent the status. */
export function garbled(cause?: Error): StorageError {
  return new StorageError('UNAVAILABLE', "the reply is cut short or is not S3's; check the endpoint", { cause });
}

function firstLine(error: unknown): string {
  return messageOf(error).split('\n', 1)[0] ?? '';
}
