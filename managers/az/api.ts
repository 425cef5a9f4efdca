import { hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Call } from '../../src/core/manager.js';
import { Connections } from '../common/connections.js';
import type { Payload, Watch } from '../common/exchange.js';
import { Identity } from '../common/identity.js';
import { answerOf } from '../common/refusals.js';
import { headersOf, readWhole } from '../common/reply.js';
import { encodeQuery, type Query } from '../common/urls.js';
import { keySigner, type Signer, tokenIssuer } from './credentials.js';
import { replyError } from './errors.js';
import type { AzOptions } from './options.js';
import { plainSigner } from './plain-signature.js';
import { resolveSettings, type Settings } from './settings.js';
import { checkRoot } from './xml.js';

/** The first with the tier Cold. */
export const VERSION = '2021-12-02';

/** Milliseconds by which clocks may differ before a refusal is blamed on ours. Azure allows 15 minutes. */
const MAX_DRIFT = 60_000;

export type AzCall = Call<AzOptions>;

/** A request to the Blob service. */
export interface Request {
  method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  /** From the container on, encoded. */
  path: string;
  query?: Query;
  /** Names are in lower case, but for those of metadata. */
  headers?: Record<string, string | undefined>;
  body?: Payload;
}

export const md5 = (data: Uint8Array) => hash('md5', data, 'base64');

/** Makes single requests, in the caller's name. */
export class Api {
  readonly settings: Settings;
  readonly #connections: Connections;
  readonly #tokens: Identity<string> | undefined;
  readonly #sign: Signer | undefined;
  /** Milliseconds by which Azure's clock is ahead of ours. */
  #clockOffset = 0;

  constructor(options: AzOptions) {
    this.settings = resolveSettings(options);
    const { account = '', key, credential, usesDefaults } = this.settings;
    this.#sign = key ? plainSigner(account, key, keySigner(account, key)) : undefined;
    this.#tokens = credential || usesDefaults ? new Identity(() => tokenIssuer(credential)) : undefined;
    this.#connections = new Connections({ proxy: options.proxy, ca: options.ca }, ['GET', 'HEAD']);
  }

  /** The time by Azure's clock, as far as a refusal has shown it. */
  now(): number {
    return Date.now() + this.#clockOffset;
  }

  /** The `authorization` of a caller who has a token. */
  async bearer({ signal }: Watch): Promise<string | undefined> {
    return this.#tokens?.proof(signal);
  }

  /** The path with its query, and the headers, that say who sends a request. */
  async authorize(request: Request, bearer: string | undefined) {
    const { server, root, sas } = this.settings;
    const query = [encodeQuery(request.query ?? {}), sas].filter(Boolean).join('&');
    const path = `${root}${request.path}${query && `?${query}`}`;
    const headers: Record<string, string> = bearer ? { authorization: bearer } : {};
    for (const [name, value] of Object.entries(request.headers ?? {})) if (value !== undefined) headers[name] = value;
    if (this.#sign) headers['x-ms-date'] = new Date(this.now()).toUTCString();
    await this.#sign?.(request.method, server.origin + path, headers);
    return { path, headers };
  }

  /** Resolves when the head of the reply is in. Its body must be read or discarded. */
  send(request: Request, watch: Watch): Promise<IncomingMessage> {
    const sendAs = async (bearer?: string, maySetClock = true): Promise<IncomingMessage> => {
      const { method, body } = request;
      const signedWith = this.#clockOffset;
      const headers = {
        'user-agent': 'afs-ts',
        'x-ms-version': VERSION,
        'content-length': body || method === 'PUT' ? String(body?.length ?? 0) : undefined,
        ...request.headers,
      };
      const head = { method, server: this.settings.server, ...(await this.authorize({ ...request, headers }, bearer)) };
      const response = await this.#connections.send(head, body, watch);
      const { statusCode = 0 } = response;
      if (statusCode < 300) return response;
      const error = replyError(statusCode, headersOf(response), String(await readWhole(response, watch)));
      const offset = Date.parse(response.headers.date ?? '') - Date.now();
      const wasMisdated = this.#sign && isRejection(error) && Math.abs(offset - signedWith) > MAX_DRIFT;
      if (!wasMisdated || !maySetClock) throw error;
      this.#clockOffset = offset;
      return sendAs(bearer, false);
    };
    return this.#tokens ? this.#tokens.send(sendAs, isRejection, watch.signal) : sendAs();
  }

  /** For a reply whose headers say all. */
  async head(request: Request, watch: Watch): Promise<IncomingMessage> {
    const response = await this.send(request, watch);
    await readWhole(response, watch);
    return response;
  }

  /** For a reply that is a document of the element `root`. */
  async xml(request: Request, root: string, watch: Watch): Promise<{ xml: string; etag?: string }> {
    const response = await this.send(request, watch);
    return { xml: checkRoot(String(await readWhole(response, watch)), root), etag: response.headers.etag };
  }

  close(): void {
    this.#connections.close();
  }
}

function isRejection(error: unknown): boolean {
  const { status, code } = answerOf(error);
  return status === 401 || code === 'AuthenticationFailed';
}
