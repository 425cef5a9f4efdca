import type { StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location, withoutSlash } from '../../src/core/location.js';
import type { Call, Entry, Manager, ReadCall, Reply, Target, Upload, WriteCall } from '../../src/core/manager.js';
import { Connections } from '../common/connections.js';
import { toAsciiHeaders } from '../common/content-headers.js';
import { tryEach } from '../common/deleting.js';
import { HTTP_CAPABILITIES } from './capabilities.js';
import { Deletion } from './deletion.js';
import type { HttpOptions } from './options.js';
import { Reader } from './reader.js';
import { type Route, routeTo } from './route.js';
import { Writer } from './writer.js';

/** No request has a condition, so each of these may be sent twice. */
const REPEATABLE = ['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'PROPFIND', 'MKCOL'];

/** Files on web servers. It has no conditional writes: a server that ignores a condition does not say so. */
export class HttpManager implements Manager<HttpOptions> {
  readonly capabilities = HTTP_CAPABILITIES;
  readonly #connections: Connections;
  readonly #reader: Reader;
  readonly #writer: Writer;

  constructor(options: HttpOptions | undefined) {
    this.#connections = new Connections(options, REPEATABLE);
    this.#reader = new Reader(this.#connections);
    this.#writer = new Writer(this.#connections);
  }

  stat(at: Location, call: Call<HttpOptions>): Promise<Entry> {
    return this.#reader.stat(at, call);
  }

  read(at: Location, call: ReadCall<HttpOptions>): Promise<Reply> {
    return this.#reader.read(at, call);
  }

  async write(at: Location, data: Uint8Array, call: WriteCall<HttpOptions>): Promise<Entry> {
    return this.#writer.write(writeRoute(at, call), data, call);
  }

  async startUpload(at: Location, call: WriteCall<HttpOptions>): Promise<Upload<HttpOptions>> {
    return this.#writer.startUpload(writeRoute(at, call), call);
  }

  delete(targets: readonly Target[], call: Call<HttpOptions>): Promise<StorageError[]> {
    const deletion = new Deletion(this.#connections, call);
    return tryEach(targets, call, ({ at }) => deletion.run(at));
  }

  async identify(at: Location): Promise<string> {
    return withoutSlash(`${routeTo(at).server.origin}/${decodeLeniently(at.path)}`) + at.query;
  }

  async close(): Promise<void> {
    this.#connections.close();
  }
}

function writeRoute(at: Location, { options, attributes: { contentType } }: WriteCall<HttpOptions>): Route {
  const route = routeTo(at, options);
  return contentType ? { ...route, headers: { ...toAsciiHeaders({ contentType }), ...route.headers } } : route;
}
