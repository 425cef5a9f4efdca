import type { Algorithms } from 'ssh2';
import { StorageError } from '../../../src/core/errors.js';
import { decodeLeniently } from '../../../src/core/location.js';
import type { SshOptions } from '../options.js';
import { configuredAlgorithms } from './algorithms.js';
import { type Credentials, loadCredentials } from './credentials.js';
import { type HostKeys, loadHostKeys } from './host-keys.js';
import { HostConfig } from './ssh-config.js';

const AUTHORITY = /^(?:([^:]*?)(?::(.*))?@)?(?:\[([^\]@]+)\]|([^\s:@[\]]+))(?::(\d*))?$/s;
const MAX_JUMPS = 8;

/** One server on the way, with all that is needed to log in to it. */
export interface Hop {
  host: string;
  port: number;
  username: string;
  credentials: Credentials;
  hostKeys: HostKeys;
  algorithms: Algorithms;
  /** Its input and output lead to the server. Only the first hop can have one. */
  proxyCommand?: string;
}

/** The servers to log in to, each through the one before. The last has the files. */
export async function resolveRoute(
  authority: string,
  options: SshOptions,
  signal?: AbortSignal,
  depth = 0,
): Promise<Hop[]> {
  if (depth > MAX_JUMPS) throw new StorageError('INVALID_ARGUMENT', 'the ProxyJump settings lead in a circle');
  const [, user, password, bracketed, name, writtenPort] = AUTHORITY.exec(authority) ?? [];
  const alias = bracketed ?? name;
  if (!alias) throw new StorageError('INVALID_ARGUMENT', 'expected [user@]host[:port], with IPv6 in brackets');

  const given = {
    alias,
    port: writtenPort ? String(checkPort(writtenPort)) : undefined,
    username: user ? decodeLeniently(user) : options.username,
    proxyJump: options.proxyJump,
  };
  const config = await HostConfig.read(options.configFile, given, signal);
  const route: Hop[] = [];
  for (const jump of config.jumps) {
    // The user name and password are meant for the last server alone.
    const shared = { ...options, username: undefined, password: undefined };
    const proxyJump = route.length === 0 ? undefined : 'none';
    route.push(...(await resolveRoute(jump, { ...shared, proxyJump }, signal, depth + 1)));
  }
  const { host, port, username } = config.destination;
  const own = password === undefined ? options : { ...options, password: decodeLeniently(password) };
  const hop = {
    host,
    port: checkPort(port),
    username,
    credentials: loadCredentials(own, config, depth > 0),
    hostKeys: loadHostKeys(options, config),
    algorithms: configuredAlgorithms(config),
    proxyCommand: config.proxyCommand,
  };
  return [...route, hop];
}

function checkPort(text: string): number {
  const port = Number(text);
  if (Number.isInteger(port) && port >= 1 && port <= 65535) return port;
  throw new StorageError('INVALID_ARGUMENT', 'the port must be a number from 1 to 65535');
}
