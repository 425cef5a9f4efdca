import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call } from '../../src/core/manager.js';
import type { RequestHead } from '../common/connections.js';
import { addressOf, authorizationOf, basicAuthorization } from '../common/proxy.js';
import { discard } from '../common/reply.js';
import { type Cookie, cookieHeader, withCookies } from './cookies.js';
import { replyError, statusOf } from './errors.js';
import { netrcLogin } from './netrc.js';
import type { HttpOptions } from './options.js';

/** Where a request goes, with the headers that may go there. */
export interface Route extends Omit<RequestHead, 'method'> {
  /** After a redirect: the cookies that were set on the way, and the user's own header while it may be sent. */
  cookies?: { jar: readonly Cookie[]; own: string | undefined };
}

const RESERVED = ['range', 'if-range', 'content-length', 'content-range', 'transfer-encoding', 'expect', 'upgrade'];
/** Any other header may be a credential, whatever its name. */
const PUBLIC = ['accept', 'accept-encoding', 'accept-language', 'cache-control', 'content-type', 'user-agent'];

export function routeTo(at: Location, { headers: given = {}, auth, netrc }: HttpOptions = {}): Route {
  const server = new URL(`${at.scheme}://${at.authority}`);
  const headers: Route['headers'] = { 'user-agent': 'afs-ts', accept: '*/*', 'accept-encoding': 'identity' };
  const login = auth ?? (netrc ? netrcLogin(netrc, addressOf(server).host) : undefined);
  const authorization = authorizationOf(server) ?? (login && authorizationFor(login));
  if (authorization) headers.authorization = authorization;
  for (const [name, value] of Object.entries(given)) {
    if (RESERVED.includes(name.toLowerCase())) {
      throw new StorageError('INVALID_ARGUMENT', `the header "${name}" cannot be set: the transfer depends on it`);
    }
    headers[name.toLowerCase()] = value;
  }
  return { server, path: `/${at.path}${at.query}`, headers };
}

function authorizationFor(auth: NonNullable<HttpOptions['auth']>): string {
  const { token, username = '', password = '' } = auth as Partial<Record<string, string>>;
  return token === undefined ? basicAuthorization(username, password) : `Bearer ${token}`;
}

export function isRedirect(response: IncomingMessage): boolean {
  return [301, 302, 303, 307, 308].includes(statusOf(response)) && response.headers.location !== undefined;
}

/** Calls `send` for `route` and for each redirect from it. Gives the last route, with its reply. */
export async function follow<Response extends IncomingMessage | undefined>(
  method: string,
  first: Route,
  { limits }: Call,
  send: (route: Route) => Promise<Response>,
): Promise<{ route: Route; response: Response }> {
  for (let route = first, redirects = 0; ; redirects++) {
    const response = await send(route);
    // Whoever answered a stranger's challenge would send it the credentials for the first server.
    if (route.server.origin !== first.server.origin) delete response?.headers['www-authenticate'];
    if (!response || !isRedirect(response)) return { route, response };
    const writes = method !== 'GET' && method !== 'HEAD';
    // These two often lead to a login page, whose 200 would pass for a finished write.
    if (writes && [302, 303].includes(statusOf(response))) {
      throw replyError(method, response, 'only 301, 307 and 308 are followed for a write');
    }
    discard(response);
    if (redirects >= limits.redirects) {
      throw new StorageError('LIMIT_EXCEEDED', `more than ${limits.redirects} redirects (limits.redirects)`);
    }
    route = redirected(route, response.headers);
  }
}

function redirected(from: Route, { location: header = '', 'set-cookie': setCookie = [] }: IncomingHttpHeaders): Route {
  // Node gives each byte of a header as one character.
  const location = header.replace(/[^!-~]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`);
  const base = from.server.origin + from.path;
  const server = URL.canParse(location, base) ? new URL(location, base) : undefined;
  if (!server || !/^https?:$/.test(server.protocol)) {
    throw new StorageError('UNSUPPORTED', 'the server redirects to something that is no http(s) URL');
  }
  // URL escapes more of a query than was sent, which would break a signature.
  const query = /^[^?#]*(\?[^#]*)/.exec(location)?.[1] ?? server.search;
  const sameOrigin = server.origin === from.server.origin;
  const headers = Object.fromEntries(
    Object.entries(from.headers).filter(([name]) => (sameOrigin && name !== 'cookie') || PUBLIC.includes(name)),
  );
  const authorization = authorizationOf(server);
  if (authorization) headers.authorization = authorization;
  const before = from.cookies ?? { jar: [], own: from.headers.cookie?.toString() };
  const cookies = { jar: withCookies(before.jar, setCookie, new URL(base)), own: sameOrigin ? before.own : undefined };
  const cookie = cookieHeader(cookies.jar, server, cookies.own);
  if (cookie) headers.cookie = cookie;
  return { server, path: server.pathname + query, headers, cookies };
}
