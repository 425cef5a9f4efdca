import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { BlockList, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { StorageError } from '../../src/core/errors.js';
import { decodeLeniently } from '../../src/core/location.js';
import { statusError } from './network-errors.js';

/** The proxy for a server: the one that is `chosen`, or else the environment's. */
export function proxyFor(server: URL, chosen: string | false | undefined): URL | undefined {
  const text = chosen ?? proxyOfEnvironment(server);
  if (!text) return undefined;
  const url = text.includes('://') ? text : `http://${text}`;
  if (/^https?:/i.test(url) && URL.canParse(url)) return new URL(url);
  throw new StorageError('INVALID_ARGUMENT', 'the proxy must be an http:// or https:// URL');
}

function proxyOfEnvironment(server: URL): string | undefined {
  const variable = (name: string) => process.env[name] || process.env[name.toUpperCase()] || '';
  const proxy = variable(`${server.protocol.slice(0, -1)}_proxy`) || variable('all_proxy');
  if (!proxy) return undefined;
  const exemptions = variable('no_proxy').match(/[^\s,]+/g) ?? [];
  return exemptions.some((entry) => exempts(entry.toLowerCase(), server)) ? undefined : proxy;
}

/** An entry of `NO_PROXY` is `*`, a block of addresses, or a domain with all under it and perhaps a port. */
function exempts(entry: string, server: URL): boolean {
  const { host, port } = addressOf(server);
  const [network = '', bits] = entry.split('/');
  if (bits && isIP(host) && isIP(host) === isIP(network)) {
    const [family, width] = isIP(host) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
    if (!/^\d+$/.test(bits) || Number(bits) > width) return false;
    const block = new BlockList();
    block.addSubnet(network, Number(bits), family);
    return block.check(host, family);
  }
  const domain = `.${entry.replace(/^\*?\./, '')}`;
  const names = [host, server.hostname, `${server.hostname}:${port}`];
  return entry === '*' || names.some((name) => `.${name}`.endsWith(domain));
}

/** Where to connect for a URL. */
export function addressOf({ protocol, hostname, port }: URL): { protocol: string; host: string; port: number } {
  return { protocol, host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || (protocol === 'https:' ? 443 : 80)) };
}

export function basicAuthorization(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** What a URL's user info stands for, if it has any. */
export function authorizationOf({ username, password }: URL): string | undefined {
  return username || password ? basicAuthorization(decodeLeniently(username), decodeLeniently(password)) : undefined;
}

/** The options of a request that is sent to `proxy` itself. */
export function viaProxy(proxy: URL, headers: OutgoingHttpHeaders): https.RequestOptions {
  const address = addressOf(proxy);
  const authorization = authorizationOf(proxy);
  return {
    ...address,
    // Node would check the proxy's certificate against the Host header, which names the server.
    servername: isIP(address.host) ? '' : address.host,
    headers: authorization ? { ...headers, 'proxy-authorization': authorization } : headers,
  };
}

/** A request's options, with what stops the wait for its tunnel. */
export type TunnelOptions = https.RequestOptions & { tunnelSignal?: AbortSignal };

// @types/node leaves out the method that agents are meant to override.
const SecureAgent = https.Agent as new (
  options: https.AgentOptions,
) => https.Agent & { createConnection(options: object, done?: unknown): Duplex | undefined };

/** Reaches https servers through a proxy. A refusal is an error, so that it is never taken for the server's reply. */
export class TunnelAgent extends SecureAgent {
  readonly #proxy: URL;

  constructor(proxy: URL, options: https.AgentOptions) {
    super(options);
    this.#proxy = proxy;
  }

  override createConnection(options: TunnelOptions, done: (error: Error | null, socket?: Duplex) => void): undefined {
    const path = `${isIP(options.host ?? '') === 6 ? `[${options.host}]` : options.host}:${options.port}`;
    (this.#proxy.protocol === 'https:' ? https : http)
      .request({
        ...viaProxy(this.#proxy, { host: path }),
        method: 'CONNECT',
        path,
        agent: false,
        secureContext: this.options.secureContext,
        signal: options.tunnelSignal,
      } as https.RequestOptions)
      .on('connect', ({ statusCode = 0 }, socket) => {
        if (statusCode === 200) return done(null, super.createConnection({ ...options, socket }));
        socket.destroy();
        const status = statusCode === 407 || statusCode === 429 || statusCode >= 500 ? statusCode : 403;
        done(statusError(status, `the proxy refused to connect (HTTP ${statusCode})`));
      })
      .on('error', done)
      .end();
  }
}
