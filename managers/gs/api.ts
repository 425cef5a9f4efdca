import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call } from '../../src/core/manager.js';
import { isRecord } from '../../src/core/schema.js';
import { Connections } from '../common/connections.js';
import type { Watch } from '../common/exchange.js';
import { readWhole } from '../common/reply.js';
import { encodeQuery, type Query } from '../common/urls.js';
import { Account } from './account.js';
import { replyError } from './errors.js';
import type { GsOptions } from './options.js';

export type GsCall = Call<GsOptions>;

const BUCKET_NAME = /^[a-z0-9][\w.-]*$/i;
const MAX_NAME_BYTES = 1024;

/** A request to the JSON API. */
export interface Request {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** From `/storage/v1` or `/upload` on. */
  path: string;
  query?: Query;
  headers?: Record<string, string | undefined>;
  json?: object;
  /** Sent one after another, without being copied. */
  body?: readonly Uint8Array[];
  /** Statuses besides 2xx that are no error. */
  accept?: readonly number[];
  /** The checksum that the request asks the server to verify. */
  crc32c?: string;
}

/** Makes single requests, in the account's name and at the payer's cost. */
export class Api {
  readonly account: Account;
  readonly #connections: Connections;

  constructor(options: GsOptions) {
    this.account = new Account(options);
    this.#connections = new Connections(options);
  }

  /** Resolves when the head of the reply is in. Its body must be read or discarded. */
  send(request: Request, call: GsCall & Watch): Promise<IncomingMessage> {
    return this.account.send((identity) => this.#sendAs(identity, request, call), call.signal);
  }

  async #sendAs(identity: Record<string, string>, request: Request, call: GsCall & Watch): Promise<IncomingMessage> {
    const { method, json, accept, crc32c } = request;
    const { endpoint, anonymous } = this.account;
    const body = json ? [Buffer.from(JSON.stringify(json))] : (request.body ?? []);
    const query = encodeQuery({ ...request.query, userProject: payer(call.options) });
    const headers = Object.entries({
      'user-agent': 'afs-ts',
      'content-type': json && 'application/json; charset=UTF-8',
      'content-length': method === 'GET' ? undefined : body.reduce((sum, piece) => sum + piece.length, 0),
      ...identity,
      ...request.headers,
    }).filter(([, value]) => value !== undefined);
    const path = `${endpoint.root}${request.path}${query && `?${query}`}`;
    const head = { method, server: endpoint.server, path, headers: Object.fromEntries(headers) };
    const exchange = this.#connections.start(head, call.signal, call.borrows);
    for (const piece of body.slice(0, -1)) await exchange.write(piece, call);
    const response = await exchange.finish(body.at(-1), call);
    const status = response.statusCode ?? 0;
    if (status < 300 || accept?.includes(status)) return response;
    throw replyError(response, String(await readWhole(response, call)), { anonymous, crc32c });
  }

  /** For a reply whose status and headers say all. */
  async head(request: Request, call: GsCall): Promise<IncomingMessage> {
    const response = await this.send(request, call);
    await readWhole(response, call);
    return response;
  }

  async json<T>(request: Request, call: GsCall): Promise<T> {
    return readJson(await this.send({ ...request, query: { ...request.query, prettyPrint: 'false' } }, call), call);
  }

  close(): void {
    this.#connections.close();
  }
}

export async function readJson<T>(response: IncomingMessage, call: GsCall): Promise<T> {
  const text = String(await readWhole(response, call));
  try {
    const value: unknown = JSON.parse(text);
    if (isRecord(value)) return value as T;
  } catch {}
  throw new StorageError('UNAVAILABLE', 'the reply is not the JSON that was asked for; check option "gs.endpoint"');
}

/** The project to bill, if the caller agreed to pay. */
export function payer({ requesterPays, projectId }: GsOptions): string | undefined {
  if (!requesterPays) return undefined;
  if (projectId) return projectId;
  throw new StorageError('INVALID_ARGUMENT', 'option "gs.requesterPays" needs "gs.projectId", the project to bill');
}

/** The headers that carry a customer key, if there is one. */
export function keyHeaders({ encryptionKey }: GsOptions, prefix = 'x-goog-encryption'): Record<string, string> {
  if (!encryptionKey) return {};
  const key = typeof encryptionKey === 'string' ? Buffer.from(encryptionKey, 'base64') : Buffer.from(encryptionKey);
  return {
    [`${prefix}-algorithm`]: 'AES256',
    [`${prefix}-key`]: key.toString('base64'),
    [`${prefix}-key-sha256`]: createHash('sha256').update(key).digest('base64'),
  };
}

export function bucketPath({ authority }: Location): string {
  if (BUCKET_NAME.test(authority)) return `/storage/v1/b/${authority}`;
  throw new StorageError('INVALID_ARGUMENT', 'a bucket name holds only letters, digits, dots, dashes and underscores');
}

/** `code` is for a name that no object can have. As a path, an empty or dot name would address the bucket. */
export function objectPath(at: Location, code: 'NOT_FOUND' | 'INVALID_ARGUMENT' = 'NOT_FOUND'): string {
  const bucket = bucketPath(at);
  if (/^\.{0,2}$|[\r\n]/.test(at.path) || Buffer.byteLength(at.path) > MAX_NAME_BYTES) {
    const rule = `an object name has 1 to ${MAX_NAME_BYTES} bytes and no line break, and is not "." or ".."`;
    throw new StorageError(code, rule);
  }
  return `${bucket}/o/${encodeURIComponent(at.path)}`;
}
