import type { IncomingMessage } from 'node:http';
import { type ErrorCode, hasCode, messageOf, StorageError } from '../../src/core/errors.js';
import type { Conditions } from '../../src/core/manager.js';
import { statusError } from '../common/network-errors.js';
import { answer, answerOf, isConditional, issuerOutage, type Meaning, meaningOf, unmet } from '../common/refusals.js';

const LONGEST_MESSAGE = 400;
const SEE_CREDENTIALS = 'give "gs.keyFile", run "gcloud auth application-default login", or set "gs.anonymous"';

export const KEY_NEEDED: [ErrorCode, string] = ['PERMISSION_DENIED', 'it has a customer key; give "gs.encryptionKey"'];

/** The reasons that say more than their status does. */
const REASONS: Record<string, Meaning> = {
  resourceIsEncryptedWithCustomerEncryptionKey: KEY_NEEDED,
  customerEncryptionKeyIsIncorrect: ['PERMISSION_DENIED', 'option "gs.encryptionKey" is not the key of this object'],
  resourceNotEncryptedWithCustomerEncryptionKey: [
    'INVALID_ARGUMENT',
    'it has no customer key; drop "gs.encryptionKey"',
  ],
  userProjectMissing: ['PERMISSION_DENIED', 'the requester pays; set "gs.requesterPays" and "gs.projectId"'],
};
const POLICY = /orgPolicy|\b(violates constraint|enforcement|public access prevention)\b/i;
const THROTTLING = /^(usageLimits\.)?(user)?rateLimitExceeded$/i;

/** What is known of the request that failed. */
export interface Context {
  anonymous: boolean;
  /** The checksum that it asked the server to verify. */
  crc32c?: string;
}

/** Classifies a reply that is no success. */
export function replyError(response: IncomingMessage, body: string, { anonymous, crc32c }: Context): StorageError {
  const { statusCode = 0, headers } = response;
  const { reason, message } = parseError(body, headers['content-type']);
  // A policy refuses with the status of a condition that is not met.
  const status = statusCode === 412 && POLICY.test(`${reason} ${message}`) ? 403 : statusCode;
  const cause = Object.assign(answer(statusCode, reason), { status });
  const known = meaningOf(REASONS, reason, { cause });
  if (known) return known;
  // A mismatch has no reason of its own, but it is the only refusal that quotes the checksum.
  if (status === 400 && crc32c && message.includes(crc32c)) {
    const damaged = 'the bytes were damaged on their way, so the server did not keep them';
    return new StorageError('CHECKSUM_MISMATCH', damaged, { retryable: true, cause });
  }
  let text = message ? `${message} (HTTP ${statusCode})` : `the server answered HTTP ${statusCode}`;
  if (anonymous && (status === 401 || status === 403)) {
    text += '; no credentials were sent: give "gs.keyFile", or set "gs.anonymous" to false for the default ones';
  } else if (status === 400 && reason === 'required') {
    text += '; a requester-pays bucket needs "gs.requesterPays" and "gs.projectId"';
  }
  return statusError(THROTTLING.test(reason) ? 429 : status, text, headers['retry-after'], { cause });
}

/** Downloads are refused in plain text, and all else in JSON. */
function parseError(body: string, contentType = ''): { reason: string; message: string } {
  const oneLine = (text: unknown) =>
    String(text ?? '')
      .replace(/upload_id=[\w-]+/g, 'upload_id=***')
      .replace(/[\s\p{Cc}]+/gu, ' ')
      .replace(/\.? ?$/, '')
      .slice(0, LONGEST_MESSAGE);
  try {
    const { error } = JSON.parse(body);
    return { reason: oneLine(error.errors?.[0]?.reason), message: oneLine(error.message) };
  } catch {
    return { reason: '', message: contentType.startsWith('text/') && !body.includes('<') ? oneLine(body) : '' };
  }
}

/** The HTTP status behind an error of `replyError`. */
export function statusOf(error: unknown): number | undefined {
  return answerOf(error).status;
}

/** Gives a refused precondition the meaning that it has for a write. */
export function writeError(error: unknown, conditions: Conditions): unknown {
  return statusOf(error) === 412 && isConditional(conditions) ? unmet(conditions) : error;
}

/** Says that a write must start again, for the reason that `error` gives. */
export function uploadLost(error: StorageError): StorageError {
  const damaged = hasCode(error, 'CHECKSUM_MISMATCH');
  const reason = damaged ? error.message : 'the server no longer has what was uploaded so far';
  const details = { retryable: true, uploadLost: true, cause: error.cause };
  return new StorageError(damaged ? error.code : 'UNAVAILABLE', reason, details);
}

/** Classifies a failure to get a token or a signature. It has no cause: the library's errors hold keys and tokens. */
export function credentialsError(error: unknown, action: string): StorageError {
  if (error instanceof StorageError) return error;
  const outage = issuerOutage(
    error,
    (error as { response?: { status?: number } } | undefined)?.response?.status,
    action,
  );
  if (outage) return outage;
  // The errors of JSON.parse quote the text, which is a key.
  const detail = error instanceof SyntaxError ? 'the credentials are not JSON' : messageOf(error).split(/\n|\. /)[0];
  return new StorageError('UNAUTHENTICATED', `cannot ${action} (${detail}); ${SEE_CREDENTIALS}`);
}
