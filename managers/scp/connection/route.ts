import { homedir, userInfo } from 'node:os';
import { StorageError } from '../../../src/core/errors.js';
import { decodeLeniently } from '../../../src/core/location.js';
import type { SshOptions } from '../options.js';
import { type Credentials, loadCredentials } from './credentials.js';
import { type HostKeys, loadHostKeys } from './host-keys.js';
import { expandHome, readHostConfig } from './ssh-config.js';

const AUTHORITY = /^(?:([^:]*?)(?::(.*))?@)?(?:\[([^\]@]+)\]|([^\s:@[\]]+))(?::(\d*))?$/s;
const MAX_JUMPS = 8;

/** One server on the way, with all that is needed to log in to it. */
export interface Hop {
  host: string;
  port: number;
  username: string;
  credentials: Credentials;
  hostKeys: HostKeys;
}

/** The servers to log in to, each through the one before. The last has the files. */
export function resolveRoute(authority: string, options: SshOptions, depth = 0): Hop[] {
  if (depth > MAX_JUMPS) throw new StorageError('INVALID_ARGUMENT', 'the ProxyJump settings lead in a circle');
  const [, user, password, bracketed, name, writtenPort] = AUTHORITY.exec(authority) ?? [];
  const alias = bracketed ?? name;
  if (!alias) throw new StorageError('INVALID_ARGUMENT', 'expected [user@]host[:port], with IPv6 in brackets');

  const givenUser = user ? decodeLeniently(user) : options.username;
  const config = readHostConfig(options.configFile, alias, givenUser);
  const host = config('hostname')[0]?.replaceAll('%h', alias) ?? alias;
  const port = checkPort(writtenPort || (config('port')[0] ?? '22'));
  const username = givenUser ?? config('user')[0] ?? localUser();
  const tokens = { '%': '%', d: homedir(), h: host, n: alias, p: String(port), r: username, u: localUser() };
  const paths = (keyword: string) =>
    config(keyword).map((path) =>
      expandHome(path).replace(/%([%dhnpru])|\$\{(\w+)\}/g, (whole, token?: keyof typeof tokens, variable = '') =>
        token ? tokens[token] : (process.env[variable] ?? whole),
      ),
    );

  const jumps = options.proxyJump ?? config('proxyjump')[0];
  if (jumps === undefined && (config('proxycommand')[0] ?? 'none') !== 'none') {
    throw new StorageError('UNSUPPORTED', `the SSH config has a ProxyCommand for ${alias}; use ProxyJump instead`);
  }
  const own = password === undefined ? options : { ...options, password: decodeLeniently(password) };
  const keyName = config('hostkeyalias')[0] ?? (port === 22 ? host : `[${host}]:${port}`);
  const hop = {
    host,
    port,
    username,
    credentials: loadCredentials(own, paths, depth > 0),
    hostKeys: loadHostKeys(keyName.toLowerCase(), options, paths),
  };
  return [...resolveJumps(jumps, options, depth), hop];
}

function resolveJumps(jumps: string | undefined, options: SshOptions, depth: number): Hop[] {
  if (!jumps || jumps === 'none') return [];
  // The user name and password are meant for the last server alone.
  const shared = { ...options, username: undefined, password: undefined };
  return jumps.split(',').flatMap((jump, index) => {
    const proxyJump = index === 0 ? undefined : 'none';
    return resolveRoute(jump.trim().replace(/^ssh:\/\//, ''), { ...shared, proxyJump }, depth + 1);
  });
}

function checkPort(text: string): number {
  const port = Number(text);
  if (Number.isInteger(port) && port >= 1 && port <= 65535) return port;
  throw new StorageError('INVALID_ARGUMENT', 'the port must be a number from 1 to 65535');
}

function localUser(): string {
  try {
    return userInfo().username;
  } catch {
    // In a container, the user often has no entry in /etc/passwd.
    return process.env.USER ?? '';
  }
}
