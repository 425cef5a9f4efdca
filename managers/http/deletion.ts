import type { IncomingMessage } from 'node:http';
import { StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location } from '../../src/core/location.js';
import type { Call } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import type { Connections } from '../common/connections.js';
import { contentOf, discard } from '../common/reply.js';
import { BUSY, replyError, statusOf } from './errors.js';
import type { HttpOptions } from './options.js';
import { follow, isRedirect, type Route, routeTo } from './route.js';

const MISSING = [404, 410];
const DONE = [200, 202, 204, 205, ...MISSING];
const MULTI_STATUS = 207;
const LONGEST_PROPERTIES = 256 * KIB;
const ASK_TYPE = Buffer.from('<?xml version="1.0"?><propfind xmlns="DAV:"><prop><resourcetype/></prop></propfind>');

/** Deletes one file. WebDAV deletes a directory with all that is in it, so none is ever sent a DELETE. */
export class Deletion {
  constructor(
    private readonly connections: Connections,
    private readonly call: Call<HttpOptions>,
  ) {}

  async run(at: Location): Promise<void> {
    let before: string | undefined;
    const { route, response } = await follow('DELETE', routeTo(at, this.call.options), this.call, async (hop) => {
      if (endsInSlash(hop.path)) throw isDirectory();
      const head = await this.#head(hop);
      await this.#checkIsFile(hop, head);
      before = signOf(head);
      return this.#send('DELETE', hop, { depth: '0' });
    });
    const status = statusOf(response);
    if (!DONE.includes(status)) throw replyError('DELETE', response);
    discard(response);
    if (before === undefined || before !== signOf(await this.#head(route))) return;
    // A 202 promises to delete later, so that one is worth another look.
    const reason = `the server answered DELETE with HTTP ${status}, but still has the file`;
    throw new StorageError(status === 202 ? 'UNAVAILABLE' : 'UNSUPPORTED', reason);
  }

  async #checkIsFile(route: Route, head: IncomingMessage): Promise<void> {
    if (addsSlash(route, head)) throw isDirectory();
    const answer = await this.#send('PROPFIND', route, { depth: '0', 'content-type': 'application/xml' }, ASK_TYPE);
    const status = statusOf(answer);
    if (status === MULTI_STATUS) {
      const properties = await this.#textOf(answer);
      if (/<([^\s<>/:]+:)?collection[\s/>]/.test(properties)) throw isDirectory();
      if (/<([^\s<>/:]+:)?resourcetype[\s/>]/.test(properties) && /HTTP\/[\d.]+ 200/.test(properties)) return;
    } else discard(answer);
    if (addsSlash(route, answer)) throw isDirectory();
    // A directory is served as a page, or without an ETag.
    const isFile =
      statusOf(head) === 200 && head.headers.etag !== undefined && !/html/.test(head.headers['content-type'] ?? '');
    // Whoever is not let in, or is sent elsewhere, learns that from the DELETE too.
    const isTurnedAway = (status === 401 || isRedirect(answer)) && statusOf(head) === status;
    if (isFile || isTurnedAway || MISSING.includes(status)) return;
    // A gateway may answer 502 to any method that it does not know.
    if (BUSY.includes(status) && status !== 502) throw replyError('PROPFIND', answer);
    if (status !== MULTI_STATUS && !(await this.#offersWebDav(route))) return;
    throw new StorageError('UNSUPPORTED', 'the WebDAV server does not say whether this is a directory; allow PROPFIND');
  }

  async #offersWebDav(route: Route): Promise<boolean> {
    const response = await this.#send('OPTIONS', route);
    discard(response);
    return response.headers.dav !== undefined;
  }

  async #head(route: Route): Promise<IncomingMessage> {
    const response = await this.#send('HEAD', route, { 'cache-control': 'no-cache' });
    if (BUSY.includes(statusOf(response))) throw replyError('HEAD', response);
    discard(response);
    return response;
  }

  async #textOf(response: IncomingMessage): Promise<string> {
    let text = '';
    for await (const chunk of contentOf(response, this.call.signal)) {
      text += Buffer.from(chunk).toString('latin1');
      if (text.length > LONGEST_PROPERTIES) return '';
    }
    return text;
  }

  #send(method: string, route: Route, headers: Route['headers'] = {}, body?: Uint8Array): Promise<IncomingMessage> {
    return this.connections.send({ ...route, method, headers: { ...route.headers, ...headers } }, body, this.call);
  }
}

/** What a reply to HEAD shows of a file, if it shows one. */
function signOf(response: IncomingMessage): string | undefined {
  const { etag, 'last-modified': modified, 'content-length': length, 'content-type': type } = response.headers;
  return statusOf(response) < 300 ? JSON.stringify([etag, modified, length, type]) : undefined;
}

/** Whether a reply leads to the same name with a final slash, as file servers do for a directory. */
function addsSlash({ path }: Route, response: IncomingMessage): boolean {
  const lastName = (url: string) => decodeLeniently(/([^/]*)\/?$/.exec(url.replace(/\?.*/, ''))?.[1] ?? '');
  const { location = '' } = response.headers;
  return isRedirect(response) && endsInSlash(location) && lastName(location) === lastName(path);
}

/** A server may take `%2F` for a slash, and resolves a last `.` or `..` to a directory. */
const endsInSlash = (path: string) => /^[^?]*(\/|%2f)(\.|%2e){0,2}(\?|$)/i.test(path);

const isDirectory = () => new StorageError('UNSUPPORTED', 'a directory cannot be deleted over HTTP; name each file');
