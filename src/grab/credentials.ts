import { decodeLeniently } from '../core/location.js';
import type { CallOptions } from '../core/options.js';
import type { Credential } from './types.js';

/** A user name and password. */
export type Login = Pick<Credential, 'username' | 'password'>;

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** The credential with the longest path that holds `url`; among those, one that names the port. */
export function matchCredential(credentials: readonly Credential[] = [], url: URL): Login | undefined {
  const path = decodeLeniently(url.pathname);
  // A server may decode an escaped slash, and so climb out of the prefix.
  const paths = /[/\\]\.\.([/\\]|$)/.test(path) ? ['/'] : [`${path}/`, `${path.replace(/\.git\/?$/, '')}/`];
  const matches = credentials.flatMap((credential) => {
    const [, scheme, host, port] = /^(?:(https?):\/\/)?(.*?)(?::(\d+))?\/?$/.exec(credential.host.toLowerCase()) ?? [];
    const prefix = `/${credential.path ?? ''}/`.replace(/\/+/g, '/');
    const isSecure = url.protocol === 'https:';
    const fits =
      host === url.hostname &&
      (port === undefined || port === (url.port || (isSecure ? '443' : '80'))) &&
      (isSecure || scheme === 'http' || (!scheme && LOOPBACK.test(url.hostname))) &&
      paths.some((each) => each.startsWith(prefix));
    return fits ? [{ credential, rank: 2 * prefix.length + (port ? 1 : 0) }] : [];
  });
  const best = matches.sort((a, b) => b.rank - a.rank)[0]?.credential;
  return best && { username: best.username, password: best.password };
}

/** For a request to another origin than the one that the caller's headers and credentials are meant for. */
export function withoutCredentials(call: CallOptions): CallOptions {
  return { ...call, http: { ...call.http, headers: undefined, auth: undefined } };
}
