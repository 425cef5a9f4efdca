import http, { type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { throwIfAborted } from '../../src/core/abort.js';
import { hasCode, messageOf, StorageError } from '../../src/core/errors.js';
import { KIB } from '../../src/core/options.js';
import { Exchange, type Payload, type Watch } from './exchange.js';
import { borrowBody, tapped } from './fast-ranges/tap.js';
import type { NetworkOptions } from './network-options.js';
import { addressOf, proxyFor, TunnelAgent, type TunnelOptions, viaProxy } from './proxy.js';

const IDLE_MILLISECONDS = 5000;
/** As much as curl takes. */
const LONGEST_HEAD = 300 * KIB;
/** Milliseconds for each address of a host, once Node's own quarter of a second has proved too short. */
const SLOW_HANDSHAKE = 5000;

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
  readonly #slowHosts = new Set<string>();

  /** A request with a `repeatable` method is sent once more, at once, if the kept connection that it took was dead. */
  constructor(
    { proxy, ca, cert, key, passphrase }: NetworkOptions = {},
    private readonly repeatable: readonly string[] = [],
  ) {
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
  async send(head: RequestHead, body: Payload | undefined, watch: Watch): Promise<http.IncomingMessage> {
    const headers = body ? { ...head.headers, 'content-length': body.length } : head.headers;
    // A reply that was just discarded frees its connection within this turn.
    await setImmediate();
    const open = (keepAlive: boolean) => this.#request({ ...head, headers }, watch.signal, watch.borrows, keepAlive);
    const request = open(true);
    try {
      return await new Exchange(request).send(body, watch);
    } catch (error) {
      if (!request.reusedSocket || !this.repeatable.includes(head.method) || !hasCode(error, 'UNAVAILABLE'))
        throw error;
      return new Exchange(open(false)).send(body, watch);
    }
  }

  /** Starts a request whose body comes in pieces. With `borrows`, the content of the reply may be lent. */
  start(head: RequestHead, signal: AbortSignal, borrows = false): Exchange {
    return new Exchange(this.#request(head, signal, borrows, true));
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  #request(head: RequestHead, signal: AbortSignal, borrows: boolean | undefined, keepAlive: boolean) {
    const { method, server, path, headers: given, utf8 } = head;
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
    const request = (secure ? https : http).request({
      ...options,
      ...(this.#slowHosts.has(server.host) && { autoSelectFamilyAttemptTimeout: SLOW_HANDSHAKE }),
      agent: this.#agent(secure, tunnel, keepAlive),
      maxHeaderSize: LONGEST_HEAD,
    });
    request.once('socket', (socket) => socket.connecting && this.#watchHandshake(socket, server.host));
    if (borrows && method === 'GET' && headers.range) borrowBody(request, String(headers.range));
    // Node garbles the bytes of a Content-Disposition if it writes the head together with the whole body.
    if (utf8 && headers['content-disposition'] && Number(headers['content-length']) > 0) request.write(Buffer.alloc(0));
    return request;
  }

  /** Node drops its attempt at one address when it starts on the next, which may be one that cannot be reached at all. */
  #watchHandshake(socket: Socket, host: string): void {
    const markSlow = () => this.#slowHosts.add(host);
    socket.once('connectionAttemptTimeout', () => socket.once('close', markSlow));
    socket.once('connect', () => socket.off('close', markSlow));
  }

  #agent(secure: boolean, tunnel: URL | undefined, keepAlive: boolean): http.Agent {
    const name = `${keepAlive} ${tunnel?.href ?? secure}`;
    let agent = this.#agents.get(name);
    if (!agent) {
      const options = { ...this.#options, keepAlive };
      agent = tunnel ? new TunnelAgent(tunnel, options) : tapped(new (secure ? https : http).Agent(options));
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
