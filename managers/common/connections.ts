import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { throwIfAborted } from '../../src/core/abort.js';
import { messageOf, StorageError } from '../../src/core/errors.js';
import { Exchange, type Watch } from './exchange.js';
import { borrowBody, tapped } from './fast-ranges/tap.js';
import type { NetworkOptions } from './network-options.js';
import { addressOf, proxyFor, TunnelAgent, type TunnelOptions, viaProxy } from './proxy.js';

const IDLE_MILLISECONDS = 5000;

/** The head of an HTTP request. */
export interface RequestHead {
  method: string;
  /** Only its origin counts. */
  server: URL;
  /** The path and the query, which are sent byte for byte. */
  path: string;
  /** Names are in lower case. */
  headers: OutgoingHttpHeaders;
  /** Values that are not ASCII are sent as UTF-8, and not refused. */
  utf8?: boolean;
}

/** Kept-alive connections, direct or through a proxy. Their number has no cap, so no request waits for another. */
export class Connections {
  readonly #proxy: NetworkOptions['proxy'];
  readonly #options: https.AgentOptions = { keepAlive: true, timeout: IDLE_MILLISECONDS };
  readonly #agents = new Map<string, http.Agent>();

  constructor({ proxy, ca, cert, key, passphrase }: NetworkOptions = {}) {
    this.#proxy = proxy;
    if (!cert !== !key) throw new StorageError('INVALID_ARGUMENT', 'options "cert" and "key" must be given together');
    try {
      if (ca || cert) {
        this.#options.secureContext = createSecureContext({ ca, cert, key, passphrase } as SecureContextOptions);
      }
    } catch (error) {
      throw new StorageError('INVALID_ARGUMENT', `the certificate or its key cannot be used (${messageOf(error)})`);
    }
  }

  /** Sends a whole request, and resolves when the reply's head is in. Pass the reply to `contentOf` or `discard`. */
  async send(head: RequestHead, body: Uint8Array | undefined, watch: Watch): Promise<http.IncomingMessage> {
    const headers = body ? { ...head.headers, 'content-length': body.length } : head.headers;
    // A reply that was just discarded frees its connection within this tick.
    await new Promise((resolve) => process.nextTick(resolve));
    return this.start({ ...head, headers }, watch.signal, watch.borrows).finish(body, watch);
  }

  /** Starts a request whose body comes in pieces. With `borrows`, the content of the reply may be lent. */
  start({ method, server, path, headers: given, utf8 }: RequestHead, signal: AbortSignal, borrows = false): Exchange {
    throwIfAborted(signal);
    const headers = { ...given };
    for (const [name, value] of Object.entries(given)) {
      const isWide = utf8 && typeof value === 'string' && /[^ -~]/.test(value) && !/\p{Cc}/u.test(value);
      if (isWide) headers[name] = Buffer.from(value).toString('latin1');
      checkHeader(name, isWide ? '' : value);
    }
    const proxy = proxyFor(server, this.#proxy);
    const tunnel = server.protocol === 'https:' ? proxy : undefined;
    const options: TunnelOptions =
      proxy && !tunnel
        ? { ...viaProxy(proxy, { host: server.host, ...headers }), method, path: server.origin + path }
        : { ...addressOf(server), method, path, headers, tunnelSignal: tunnel && signal };
    const secure = options.protocol === 'https:';
    const request = (secure ? https : http).request({ ...options, agent: this.#agent(secure, tunnel) });
    if (borrows && method === 'GET' && headers.range) borrowBody(request, String(headers.range));
    return new Exchange(request);
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  #agent(secure: boolean, tunnel: URL | undefined): http.Agent {
    const name = tunnel?.href ?? String(secure);
    let agent = this.#agents.get(name);
    if (!agent) {
      agent = tunnel
        ? new TunnelAgent(tunnel, this.#options)
        : tapped(new (secure ? https : http).Agent(this.#options));
      this.#agents.set(name, agent);
    }
    return agent;
  }
}

/** The message leaves out the value, which may be secret, and a bad name, which may be a whole header. */
function checkHeader(name: string, value: unknown): void {
  if (!isHeaderName(name)) {
    throw new StorageError('INVALID_ARGUMENT', 'a header name is empty, or holds a space, colon or like character');
  }
  if (/[^\t -~]/.test(String(value))) {
    throw new StorageError('INVALID_ARGUMENT', `the value of the header "${name}" must be one line of ASCII text`);
  }
}

export function isHeaderName(name: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name);
}
