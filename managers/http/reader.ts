import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Entry, Range, ReadCall, Reply } from '../../src/core/manager.js';
import { bodyOf } from '../../src/stream/body.js';
import type { Connections } from '../common/connections.js';
import { textOf } from '../common/content-headers.js';
import { type ContentRange, parseContentRange, rangeHeader, rangeStart } from '../common/content-range.js';
import { contentOf, discard, headersOf } from '../common/reply.js';
import { BUSY, replyError, statusOf } from './errors.js';
import type { HttpOptions } from './options.js';
import { follow, type Route, routeTo } from './route.js';

const CONTENT = [200, 203, 204, 206];
/** How servers turn down a range, where they may still give the whole file. */
const RANGE_REFUSED = [400, 416, 501];
/** How a signed link says that it has run out. */
const EXPIRED = [400, 401, 403, 404, 410];

/**
 * Reads by HEAD and GET. No condition is sent, as some hosts answer any `If-Range` with the whole file:
 * each reply's validator is compared instead.
 */
export class Reader {
  readonly #connections: Connections;
  /** Where the redirects of a transfer led, so that its later ranges go straight there. */
  readonly #resolved = new WeakMap<object, Route>();
  /** The GETs that have not ended, by URL. */
  readonly #underWay = new Map<string, number>();

  constructor(connections: Connections) {
    this.#connections = connections;
  }

  async stat(at: Location, call: Call<HttpOptions>): Promise<Entry> {
    const { response } = await follow('HEAD', routeTo(at, call.options), call, (route) =>
      this.#connections.send({ ...route, method: 'HEAD' }, undefined, call),
    );
    if (BUSY.includes(statusOf(response))) throw replyError('HEAD', response);
    discard(response);
    const size = lengthOf(response);
    if (statusOf(response) === 200 && size) return describe(response.headers, size);
    // Many hosts refuse HEAD, do not route it, or answer it without the true length.
    const { entry, body } = await this.read(at, { ...call, range: { start: 0, end: 1 }, transfer: {} });
    await body[Symbol.asyncIterator]().return?.();
    return entry;
  }

  async read(at: Location, call: ReadCall<HttpOptions>): Promise<Reply> {
    const { range } = call;
    const wasCrowded = this.#underWay.has(at.href);
    const response = await this.#counted(at, () => this.#get(at, range, call));
    // A file that was served before, and is refused beside other requests for it, points to a limit on connections.
    const isCrowded = wasCrowded || (this.#underWay.get(at.href) ?? 0) > 1;
    if (statusOf(response) === 403 && call.version !== undefined && isCrowded) {
      const { code, message } = replyError('GET', response.destroy());
      throw new StorageError(code, message, { retryable: true, throttled: true });
    }
    if (range && (RANGE_REFUSED.includes(statusOf(response)) || isMisplaced(response, range))) {
      discard(response);
      return this.#readWhole(at, call);
    }
    return reply(response, range, call);
  }

  async #counted({ href }: Location, get: () => Promise<IncomingMessage>): Promise<IncomingMessage> {
    const count = (change: number) => {
      const total = (this.#underWay.get(href) ?? 0) + change;
      if (total > 0) this.#underWay.set(href, total);
      else this.#underWay.delete(href);
    };
    count(1);
    try {
      return (await get()).once('close', () => count(-1));
    } catch (error) {
      count(-1);
      throw error;
    }
  }

  /** Also serves a range past the end, since a 416 does not describe the file. */
  async #readWhole(at: Location, call: ReadCall<HttpOptions>): Promise<Reply> {
    const whole = reply(await this.#get(at, undefined, call), undefined, call);
    const { size } = whole.entry;
    if (size === undefined || rangeStart(call.range, size) < size) return { ...whole, ranged: false };
    await whole.body[Symbol.asyncIterator]().return?.();
    return { ...whole, body: bodyOf(), offset: rangeStart(call.range, size), ranged: true };
  }

  async #get(at: Location, range: Range | undefined, call: ReadCall<HttpOptions>): Promise<IncomingMessage> {
    const send = (route: Route) => {
      const headers = range ? { ...route.headers, range: rangeHeader(range) } : route.headers;
      return this.#connections.send({ ...route, method: 'GET', headers }, undefined, call);
    };
    const known = this.#resolved.get(call.transfer);
    if (known) {
      const { response } = await follow('GET', known, call, send).catch((error) => {
        if (error.code !== 'ABORTED') this.#resolved.delete(call.transfer);
        throw error;
      });
      const status = statusOf(response);
      if (status >= 500 || EXPIRED.includes(status)) this.#resolved.delete(call.transfer);
      if (!EXPIRED.includes(status)) return response;
      discard(response);
    }
    const first = routeTo(at, call.options);
    const { route, response } = await follow('GET', first, call, send);
    if (route !== first && CONTENT.includes(statusOf(response))) this.#resolved.set(call.transfer, route);
    return response;
  }
}

function reply(response: IncomingMessage, range: Range | undefined, call: ReadCall): Reply {
  if (!CONTENT.includes(statusOf(response))) throw replyError('GET', response);
  const part = partOf(response);
  const entry = describe(response.headers, part?.size ?? lengthOf(response));
  if (isMisplaced(response, range)) {
    discard(response);
    throw new StorageError('CORRUPT', 'the server sends a part of the file without saying rightly which');
  }
  if (call.version !== undefined && call.version !== validatorOf(response.headers)) {
    discard(response);
    throw new StorageError('SOURCE_CHANGED', 'the file changed on the server');
  }
  return {
    entry,
    body: contentOf(response, call.signal),
    offset: part?.start ?? 0,
    ranged: part !== undefined,
    headers: headersOf(response),
  };
}

/** The part of the file that a reply holds, if it names one that agrees with its body. */
function partOf(response: IncomingMessage): ContentRange | undefined {
  const part = parseContentRange(response.headers['content-range']);
  const length = lengthOf(response);
  // A server that cuts a range and then compresses it gives itself away by the length, or by having none.
  const agrees = part && (length === undefined ? !encodingOf(response.headers) : length === part.end - part.start);
  return agrees ? part : undefined;
}

/** Whether a reply is partial, and not provably a part that holds the first byte of `range`. */
function isMisplaced(response: IncomingMessage, range: Range | undefined): boolean {
  const status = statusOf(response);
  // Some servers send a part with the status 200.
  if (status !== 206 && !(status === 200 && range && response.headers['content-range'])) return false;
  const part = partOf(response);
  if (!part) return true;
  const start = rangeStart(range, part.size);
  return start < part.start || start >= part.end;
}

function describe(headers: IncomingHttpHeaders, size: number | undefined): Entry {
  const contentEncoding = encodingOf(headers);
  const disposition = headers['content-disposition'];
  const modified = new Date(headers['last-modified'] ?? Number.NaN);
  return {
    type: 'file',
    size,
    // What is compressed on the fly may differ each time under one validator.
    version: contentEncoding && size === undefined ? undefined : validatorOf(headers),
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
    contentType: headers['content-type'] && textOf(headers['content-type']),
    contentEncoding,
    ...(disposition && { contentDisposition: textOf(disposition) }),
    cacheControl: headers['cache-control'],
  };
}

/** A strong ETag; or, with no ETag at all, a date so far past that a later change could not share it. */
export function validatorOf({ etag, date = '', 'last-modified': modified = '' }: IncomingHttpHeaders) {
  if (etag) return /^W\//i.test(etag) ? undefined : etag;
  return Date.parse(date) - Date.parse(modified) >= 1000 ? modified : undefined;
}

function lengthOf({ headers, statusCode }: IncomingMessage): number | undefined {
  const length = statusCode === 204 ? 0 : Number(headers['content-length']);
  return Number.isSafeInteger(length) ? length : undefined;
}

function encodingOf({ 'content-encoding': encoding }: IncomingHttpHeaders): string | undefined {
  return encoding && encoding.toLowerCase() !== 'identity' ? encoding : undefined;
}
