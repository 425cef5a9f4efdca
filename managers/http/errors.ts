import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { StorageError } from '../../src/core/errors.js';
import { statusError } from '../common/network-errors.js';
import { discard } from '../common/reply.js';

const ADVICE: Record<number, string> = {
  401: 'check the credentials, which go in the option http.auth or in the URL',
  407: "check the user name and password in the proxy's URL",
  411: 'give the option "size", as this server takes no upload of unknown length',
};

/** These say nothing about the file or the request. */
export const BUSY = [429, 502, 503, 504];

export function statusOf(response: IncomingMessage): number {
  return response.statusCode ?? 0;
}

/** Releases a reply that is no success, and gives its error. The server's own words are left out: they may echo secrets. */
export function replyError(method: string, response: IncomingMessage, advice?: string): StorageError {
  const status = statusOf(response);
  const name = [status, STATUS_CODES[status]].filter(Boolean).join(' ');
  const reason = [`the server answered ${method} with HTTP ${name}`, advice ?? ADVICE[status]].filter(Boolean);
  const { 'retry-after': retryAfter, 'www-authenticate': challenge } = response.headers;
  const error = statusError(status, reason.join('; '), retryAfter, status === 401 ? { challenge } : {});
  // A host that limits connections would go on counting this one.
  if (error.throttled) response.destroy();
  else discard(response);
  return error;
}
