import { isNativeError } from 'node:util/types';

// The first form is a password with a slash or a space that should have been escaped.
const USER_INFO = /\b([a-z][a-z0-9+.-]{0,31}):\/\/([^\s/:@[]*:(?!\d*(?:[/\s]|$))[^@\n]*(?:@[^\s/]*)?|[^\s/]*)@/gi;
const WEB_QUERY = /\b(https?:\/\/[^\s?]*\?)((?:(?!\/(?:zip|tar):\/\/)\S)*)/gi;
const MASK = '***';

/** Hides the passwords and query values of every URL in `text`. */
export function redact(text: string): string {
  if (!text.includes('@') && !text.includes('?')) return text;
  return text.replace(USER_INFO, maskUserInfo).replace(WEB_QUERY, maskQuery);
}

function maskUserInfo(whole: string, scheme: string, userInfo: string): string {
  // On the web, a token often stands in the place of the user name.
  if (/^https?$/i.test(scheme)) return `${scheme}://${MASK}@`;
  const colon = userInfo.indexOf(':');
  return colon < 0 ? whole : `${scheme}://${userInfo.slice(0, colon)}:${MASK}@`;
}

function maskQuery(_whole: string, base: string, query: string): string {
  const punctuation = /[:,.)'">]*$/.exec(query)?.[0] ?? '';
  const pairs = query.slice(0, query.length - punctuation.length).split('&');
  return base + pairs.map((pair) => `${pair.slice(0, pair.indexOf('=') + 1)}${MASK}`).join('&') + punctuation;
}

/** Under Jest, Node's own errors come from another realm, and fail `instanceof Error`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

/** A copy of a library's error that is safe as a `cause`: SDK errors carry whole requests, keys included. */
export function safeCause(error: unknown): Error {
  if (!isError(error)) return new Error(redact(String(error)));
  const copy = new Error(redact(error.message));
  copy.name = error.name;
  copy.stack = redact(error.stack ?? '');
  const { code } = error as { code?: unknown };
  return typeof code === 'string' || typeof code === 'number' ? Object.assign(copy, { code }) : copy;
}
