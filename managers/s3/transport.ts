import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { S3ClientConfig } from '@aws-sdk/client-s3';
import type { StreamedPart } from '../../src/core/manager.js';
import type { Connections } from '../common/connections.js';
import { type Payload, slices, type Watch } from '../common/exchange.js';
import { headersOf, readWhole } from '../common/reply.js';
import { uriEncode } from '../common/urls.js';

/** A request as the SDK hands it over, signed. */
export interface SdkRequest {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  query?: Record<string, string | string[] | null>;
  headers: Record<string, string>;
  body?: string | Payload | Readable;
}

/** What `client.send` hands on to the request handler. The SDK's own calls for credentials bring none of it. */
export interface SendOptions {
  abortSignal?: AbortSignal;
  touch?(): void;
  sent?: Watch['sent'];
  borrows?: boolean;
  /** A successful reply is left to the caller to read. */
  streamed?: boolean;
  /** The reply to the same request, which has been sent already: the SDK is only to read it. */
  received?: IncomingMessage;
  onSuccess?(request: SdkRequest): void;
}

/** A command, as far as its middleware goes. */
export interface Hooked {
  middlewareStack: { add(middleware: never, options: never): void };
}

/** Carries the SDK's requests over our connections: proxies, no cap on sockets, and progress in both directions. */
export function requestHandler(connections: Connections): S3ClientConfig['requestHandler'] {
  const handle = async (
    request: SdkRequest,
    { abortSignal, touch, sent, borrows, streamed, received, onSuccess }: SendOptions = {},
  ) => {
    const watch = { signal: abortSignal ?? AbortSignal.timeout(30_000), touch: touch ?? (() => {}), sent, borrows };
    const { method, headers, body } = request;
    const server = serverOf(request);
    const data = typeof body === 'string' ? Buffer.from(body) : (body as Payload | undefined);
    const response =
      received ?? (await connections.send({ method, server, path: pathOf(request), headers, utf8: true }, data, watch));
    const { statusCode = 0 } = response;
    if (statusCode < 300) onSuccess?.(request);
    const content = streamed && statusCode < 300 ? response : await readWhole(response, watch);
    return { response: { statusCode, headers: headersOf(response), body: content } };
  };
  return { handle, updateHttpClientConfig() {}, httpHandlerConfigs: () => ({}) };
}

export function serverOf({ protocol, hostname, port }: SdkRequest): URL {
  return new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}`);
}

function pathOf({ path, query = {} }: SdkRequest): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => (value === null ? uriEncode(name) : `${uriEncode(name)}=${uriEncode(value)}`)),
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}

function hook(command: Hooked, step: 'build' | 'deserialize', change: (request: SdkRequest) => void): void {
  const middleware = (next: (args: unknown) => unknown) => (args: { request: SdkRequest }) => {
    change(args.request);
    return next(args);
  };
  command.middlewareStack.add(middleware as never, { step, priority: 'low' } as never);
}

/** Leaves out the checksums that the SDK adds unasked, which many compatible stores refuse. */
export function withoutChecksums<Command extends Hooked>(command: Command): Command {
  hook(command, 'build', ({ headers }) => {
    for (const name of Object.keys(headers)) if (/^x-amz-(sdk-)?checksum-/.test(name)) delete headers[name];
  });
  return command;
}

export function withHeaders(command: Hooked, added: Record<string, string>): void {
  hook(command, 'build', ({ headers }) => Object.assign(headers, added));
}

/** The header is added after the signature, since Google's front end rewrites it. */
export function acceptingGzip<Command extends Hooked>(command: Command): Command {
  hook(command, 'deserialize', ({ headers }) => Object.assign(headers, { 'accept-encoding': 'gzip' }));
  return command;
}

/** Has the store check the body by its MD5. That header is signed, so the body is not hashed again for the signature. */
export function verified<Command extends Hooked & { input: { ChecksumAlgorithm?: string } }>(command: Command) {
  hook(command, 'build', ({ headers, body }) => {
    headers['content-md5'] = md5((body as string | Uint8Array | undefined) ?? '').toString('base64');
    if (typeof body !== 'string') headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
  });
  return command.input.ChecksumAlgorithm ? command : withoutChecksums(command);
}

/** Like `verified`, for a command with no body of its own. Only our own request handler can send this one. */
export function carrying<Command extends Hooked>(command: Command, { md5, size, read }: StreamedPart): Command {
  withHeaders(command, { 'content-md5': md5.toString('base64'), 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' });
  hook(command, 'deserialize', (request) => Object.assign(request, { body: { length: size, read } }));
  return withoutChecksums(command);
}

export function md5(data: string | Uint8Array): Buffer {
  return createHash('md5').update(data).digest();
}

/** For a client that has its own handler: feeds it the signed body in slices, to see it drain. */
export function reportProgress(command: Hooked, { touch, sent }: Watch): void {
  hook(command, 'deserialize', (request) => {
    if (!(request.body instanceof Uint8Array)) return;
    request.body = Readable.from(touching(request.body), { objectMode: false });
  });
  async function* touching(data: Uint8Array) {
    for (const slice of slices(data)) {
      touch();
      yield slice;
      await sent?.(slice.length)?.catch(() => {});
    }
  }
}

/** An object that is filled with the reply's headers once `command` has one. */
export function replyHeaders(command: Hooked): Record<string, string> {
  const headers = {};
  const middleware = (next: (args: unknown) => Promise<{ response: { headers: object } }>) => async (args: unknown) => {
    const result = await next(args);
    Object.assign(headers, result.response.headers);
    return result;
  };
  command.middlewareStack.add(middleware as never, { step: 'build' } as never);
  return headers;
}
