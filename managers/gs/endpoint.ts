import { StorageError } from '../../src/core/errors.js';
import { endpointRule } from '../common/network-options.js';
import { endpointName } from '../common/urls.js';

const GOOGLE = 'https://storage.googleapis.com';

/** Where the API is. */
export interface Endpoint {
  server: URL;
  /** What comes before `/storage/v1` in a path: usually nothing. */
  root: string;
  /** Google's own service over TLS, by any of its names. */
  isGoogle: boolean;
  /** The same for the usual names of one server. */
  identity: string;
}

/** Takes a bare host, an origin, or the URL of `/storage/v1`, since all three are in use. */
export function resolveEndpoint(given: string | undefined): Endpoint {
  const emulator = given === undefined ? process.env.STORAGE_EMULATOR_HOST : undefined;
  const text = given ?? (emulator || GOOGLE);
  const href = text.includes('://') ? text : `${emulator ? 'http' : 'https'}://${text}`;
  if (!endpointRule.accepts(href)) {
    const name = emulator ? 'STORAGE_EMULATOR_HOST' : 'option "gs.endpoint"';
    throw new StorageError('INVALID_ARGUMENT', `${name} must be ${endpointRule.expected}`);
  }
  const server = new URL(href);
  const root = server.pathname.replace(/(\/storage\/v1)?\/*$/, '');
  const isGoogle = server.protocol === 'https:' && server.hostname.endsWith('.googleapis.com');
  const identity = isGoogle ? 'google' : endpointName({ host: server.host, pathname: root });
  return { server, root, isGoogle, identity };
}
