import type { IncomingMessage } from 'node:http';
import { StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location } from '../../src/core/location.js';
import type { Call } from '../../src/core/manager.js';
import type { Connections } from '../common/connections.js';
import { BUSY, replyError, statusOf } from './errors.js';
import type { HttpOptions } from './options.js';
import { follow, isRedirect, type Route, routeTo } from './route.js';
import { MULTI_STATUS, WebDav } from './webdav.js';

const MISSING = [404, 410];
const DONE = [200, 202, 204, 205, ...MISSING];

/** Deletes one file. WebDAV deletes a directory with all that is in it, so none is ever sent a DELETE. */
export class Deletion {
  readonly #dav: WebDav;

  constructor(
    connections: Connections,
    private readonly call: Call<HttpOptions>,
  ) {
    this.#dav = new WebDav(connections, call);
  }

  async run(at: Location): Promise<void> {
    let before: string | undefined;
    const { route, response } = await follow('DELETE', routeTo(at, this.call.options), this.call, async (hop) => {
      if (endsInSlash(hop.path)) throw isDirectory();
      const head = await this.#head(hop);
      await this.#checkIsFile(hop, head);
      before = signOf(head);
      return this.#dav.ask('DELETE', hop, { depth: '0' });
    });
    const status = statusOf(response);
    if (!DONE.includes(status)) throw replyError('DELETE', response);
    if (before === undefined || before !== signOf(await this.#head(route))) return;
    // A 202 promises to delete later, so that one is worth another look.
    const reason = `the server answered DELETE with HTTP ${status}, but still has the file`;
    throw new StorageError(status === 202 ? 'UNAVAILABLE' : 'UNSUPPORTED', reason);
  }

  async #checkIsFile(route: Route, head: IncomingMessage): Promise<void> {
    if (addsSlash(route, head)) throw isDirectory();
    const { answer, type } = await this.#dav.typeOf(route);
    if (type === 'file') return;
    const status = statusOf(answer);
    if (type === 'directory' || addsSlash(route, answer)) throw isDirectory();
    // A directory is served as a page, or without an ETag.
    const isFile =
      statusOf(head) === 200 && head.headers.etag !== undefined && !/html/.test(head.headers['content-type'] ?? '');
    // Whoever is not let in, or is sent elsewhere, learns that from the DELETE too.
    const isTurnedAway = (status === 401 || isRedirect(answer)) && statusOf(head) === status;
    if (isFile || isTurnedAway || MISSING.includes(status)) return;
    // A gateway may answer 502 to any method that it does not know.
    if (BUSY.includes(status) && status !== 502) throw replyError('PROPFIND', answer);
    if (status !== MULTI_STATUS && (await this.#dav.ask('OPTIONS', route)).headers.dav === undefined) return;
    throw new StorageError('UNSUPPORTED', 'the WebDAV server does not say whether this is a directory; allow PROPFIND');
  }

  async #head(route: Route): Promise<IncomingMessage> {
    const response = await this.#dav.ask('HEAD', route, { 'cache-control': 'no-cache' });
    if (BUSY.includes(statusOf(response))) throw replyError('HEAD', response);
    return response;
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
