import { type ErrorCode, type ErrorDetails, messageOf, StorageError } from '../../src/core/errors.js';
import { safeCause } from '../../src/core/redact.js';

const CODE_OF_STATUS: Record<number, ErrorCode> = {
  400: 'INVALID_ARGUMENT',
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  404: 'NOT_FOUND',
  405: 'UNSUPPORTED',
  407: 'UNAUTHENTICATED',
  408: 'TIMEOUT',
  409: 'PRECONDITION_FAILED',
  410: 'NOT_FOUND',
  411: 'UNSUPPORTED',
  412: 'PRECONDITION_FAILED',
  413: 'LIMIT_EXCEEDED',
  414: 'INVALID_ARGUMENT',
  429: 'UNAVAILABLE',
  501: 'UNSUPPORTED',
  507: 'LIMIT_EXCEEDED',
};

/** The error that an HTTP status stands for, where the protocol on top says nothing more exact. */
export function statusError(status: number, reason: string, retryAfter?: string, details?: ErrorDetails): StorageError {
  const code = CODE_OF_STATUS[status] ?? (status >= 500 ? 'UNAVAILABLE' : 'UNKNOWN');
  const throttled = status === 429 || status === 503 || undefined;
  return new StorageError(code, reason, { throttled, retryAfter: parseRetryAfter(retryAfter), ...details });
}

function parseRetryAfter(header: string | undefined): number | undefined {
  if (!header) return undefined;
  const wait = /^\s*\d+(\.\d+)?\s*$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

const BROKEN =
  /^(ECONN(RESET|REFUSED|ABORTED)|EPIPE|E(HOST|NET)(UNREACH|DOWN)|EAI_AGAIN|EADDRNOTAVAIL|EMFILE|ECANCELED|HPE_.*|ERR_STREAM_(PREMATURE_CLOSE|DESTROYED)|ERR_SOCKET_CLOSED.*|ERR_SSL_.*BAD_RECORD_MAC)$/;
const UNTRUSTED_CERTIFICATE = /CERT|^UNABLE_TO_VERIFY/;

/** Classifies a failure of a socket, DNS or TLS. Any other error gives `undefined`. */
export function connectionError(error: unknown): StorageError | undefined {
  const code = String((error as { code?: unknown } | undefined)?.code);
  const fail = (kind: ErrorCode, reason: string, retryable?: boolean) =>
    new StorageError(kind, reason, { retryable, cause: safeCause(error) });
  if (code === 'ECONNREFUSED') return disconnected('the connection was refused; check the host and port', error);
  if (BROKEN.test(code) && !/^(HPE|ERR_SSL)_/.test(code)) return disconnected(`the connection failed (${code})`, error);
  if (BROKEN.test(code)) return fail('UNAVAILABLE', `the connection failed (${code})`);
  if (code === 'ETIMEDOUT') return fail('TIMEOUT', 'the connection timed out');
  if (code === 'ENOTFOUND') return fail('UNAVAILABLE', 'the host name is unknown; check its spelling', false);
  if (UNTRUSTED_CERTIFICATE.test(code)) {
    return fail('UNAUTHENTICATED', `the server's certificate is not trusted (${messageOf(error)})`);
  }
  if (code === 'EPROTO' || code.startsWith('ERR_SSL_')) {
    return fail('UNAVAILABLE', 'the TLS handshake failed; check that the server speaks https', false);
  }
  return undefined;
}

export function networkError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const reason = `the request failed: ${messageOf(error)}`;
  return connectionError(error) ?? new StorageError('UNKNOWN', reason, { cause: safeCause(error) });
}

export function closedEarly(): StorageError {
  return disconnected('the connection closed early');
}

export function disconnected(reason: string, cause?: unknown): StorageError {
  return new StorageError('UNAVAILABLE', reason, { disconnected: true, cause: cause && safeCause(cause) });
}
