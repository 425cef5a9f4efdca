import { STATUS_CODES } from 'node:http';
import { checkService } from '../core/arguments.js';
import { asStorageError, type ErrorCode, hasCode, ifFound, type StorageError } from '../core/errors.js';
import type { StorageObject } from '../core/object.js';
import type { Url } from '../core/parse-url.js';
import * as is from '../core/schema.js';
import type { Service } from '../core/service.js';
import { unmetCondition } from './conditions.js';
import { respondWithFile } from './file.js';
import { listingPage } from './listing.js';

/** Options of `serve`. The store's own come from the service, or from `init`. */
export interface ServeOptions {
  /** The files that stand for their directory, in the order in which they are tried. Default: `['index.html']`. */
  index?: readonly string[];
  /** Answer for a directory that has no index file with a page of links. Default: false, which answers 404. */
  listing?: boolean;
  /** Told why a request gets a status of 500 or more, or why its body breaks off. The client is not. */
  onError?(error: StorageError): void;
}

/** Answers one request, in the terms of `fetch`. */
export type Handler = (request: Request) => Promise<Response>;

const SCHEMA: is.SchemaOf<ServeOptions> = { index: is.listOf(is.string), listing: is.boolean, onError: is.callback };
/** How often a file may change between its description and its first byte. */
const MOST_CHANGES = 3;
const STATUSES: Partial<Record<ErrorCode, number>> = {
  NOT_FOUND: 404,
  INVALID_ARGUMENT: 404,
  PERMISSION_DENIED: 403,
  SOURCE_CHANGED: 503,
  UNAVAILABLE: 503,
  TIMEOUT: 504,
};

/** Serves what is under `base` over HTTP, read-only. A request's path is taken as relative to `base`. */
export function serve(fs: Service, base: Url, options: ServeOptions = {}): Handler {
  checkService(fs, 'serve');
  is.checkOptions(options, SCHEMA);
  const { index = ['index.html'], listing = false, onError } = options;
  const files = fs.scope(base, { readOnly: true });
  const report = (error: StorageError) => error.code === 'ABORTED' || onError?.(error);

  async function answer(request: Request, path: string): Promise<Response> {
    const call = { signal: request.signal };
    const stat = (at: string) => files.stat(at, { ...call, followSymlinks: true });
    const send = async (object: StorageObject) => {
      // On a disk, a file with no size is a pipe or a device. Reading it could wait for ever, or take another's data.
      if (object.size === undefined && (await files.capabilities('', call)).directories === 'real')
        return plain(request, 403);
      return respondWithFile(request, object, async (range) => {
        const part = range && { start: range.start, size: range.end - range.start };
        return (await files.open(object, { ...call, ...part })).on('error', (error) => report(asStorageError(error)));
      });
    };

    if (path !== '' && !path.endsWith('/')) {
      const object = await stat(path);
      return object.type === 'directory' ? redirectToDirectory(request) : send(object);
    }
    for (const name of index) {
      const object = await ifFound(stat(path + name));
      if (object?.type === 'file') return send(object);
    }
    if (!listing) return plain(request, 404);
    const page = listingPage(path, await files.list(path, call));
    const unmet = unmetCondition(request.headers, {});
    return unmet ? new Response(null, { status: unmet }) : text(request, 200, 'text/html', page);
  }

  return async (request) => {
    if (request.method !== 'GET' && request.method !== 'HEAD') return plain(request, 405, { allow: 'GET, HEAD' });
    const path = pathOf(request);
    if (path === undefined) return plain(request, 400);
    for (let changes = 1; ; changes++) {
      try {
        return await answer(request, path);
      } catch (thrown) {
        if (hasCode(thrown, 'SOURCE_CHANGED') && changes < MOST_CHANGES) continue;
        const error = asStorageError(thrown);
        const status = STATUSES[error.code] ?? 502;
        if (status >= 500) report(error);
        return plain(request, status);
      }
    }
  };
}

function pathOf({ url }: Request): string | undefined {
  try {
    return decodeURIComponent(new URL(url).pathname.slice(1));
  } catch {
    return undefined;
  }
}

/** The location is relative, so that it holds wherever the handler is mounted, and can name no other host. */
function redirectToDirectory(request: Request): Response {
  const { pathname, search } = new URL(request.url);
  return plain(request, 301, { location: `.${pathname.slice(pathname.lastIndexOf('/'))}/${search}` });
}

function plain(request: Request, status: number, headers = {}): Response {
  return text(request, status, 'text/plain', `${STATUS_CODES[status]}\n`, headers);
}

function text({ method }: Request, status: number, type: string, body: string, more = {}): Response {
  const headers = { ...more, 'content-type': `${type}; charset=utf-8`, 'content-length': `${Buffer.byteLength(body)}` };
  return new Response(method === 'HEAD' ? null : body, { status, headers });
}
