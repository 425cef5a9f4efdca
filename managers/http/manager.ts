import { asStorageError, locate, StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location, withoutSlash } from '../../src/core/location.js';
import type { Call, Entry, Manager, ReadCall, Reply, Target, Upload, WriteCall } from '../../src/core/manager.js';
import { Connections } from '../common/connections.js';
import { discard } from '../common/reply.js';
import { HTTP_CAPABILITIES } from './capabilities.js';
import { replyError, statusOf } from './errors.js';
import type { HttpOptions } from './options.js';
import { Reader } from './reader.js';
import { follow, type Route, routeTo } from './route.js';
import { StreamedUpload, stored } from './upload.js';

/** Files on web servers. It has no conditional writes: a server that ignores a condition does not say so. */
export class HttpManager implements Manager<HttpOptions> {
  readonly capabilities = HTTP_CAPABILITIES;
  readonly #connections: Connections;
  readonly #reader: Reader;

  constructor(options: HttpOptions | undefined) {
    this.#connections = new Connections(options);
    this.#reader = new Reader(this.#connections);
  }

  stat(at: Location, call: Call<HttpOptions>): Promise<Entry> {
    return this.#reader.stat(at, call);
  }

  read(at: Location, call: ReadCall<HttpOptions>): Promise<Reply> {
    return this.#reader.read(at, call);
  }

  async write(at: Location, data: Uint8Array, call: WriteCall<HttpOptions>): Promise<Entry> {
    const { response } = await follow('PUT', writeRoute(at, call), call, (route) =>
      this.#connections.send({ ...route, method: 'PUT' }, data, call),
    );
    return stored(response, data.length);
  }

  async startUpload(at: Location, call: WriteCall<HttpOptions>): Promise<Upload<HttpOptions>> {
    return new StreamedUpload(this.#connections, writeRoute(at, call), call);
  }

  async delete(targets: readonly Target[], call: Call<HttpOptions>): Promise<StorageError[]> {
    const failures: StorageError[] = [];
    for (const { at } of targets) {
      await this.#deleteOne(at, call).catch((error) => failures.push(locate(asStorageError(error), at)));
    }
    return failures;
  }

  async identify(at: Location): Promise<string> {
    return withoutSlash(`${routeTo(at).server.origin}/${decodeLeniently(at.path)}`) + at.query;
  }

  async close(): Promise<void> {
    this.#connections.close();
  }

  /** WebDAV deletes a directory with all that is in it, and nothing here can tell whether one is empty. */
  async #deleteOne(at: Location, call: Call<HttpOptions>): Promise<void> {
    const { response } = await follow('DELETE', routeTo(at, call.options), call, async (route) => {
      if (/^[^?]*\/(\?|$)/.test(route.path)) {
        throw new StorageError('UNSUPPORTED', 'a directory cannot be deleted over HTTP; name each file');
      }
      const headers = { depth: '0', ...route.headers };
      return this.#connections.send({ ...route, method: 'DELETE', headers }, undefined, call);
    });
    if (![200, 202, 204, 205, 404, 410].includes(statusOf(response))) throw replyError('DELETE', response);
    discard(response);
  }
}

function writeRoute(at: Location, { options, attributes: { contentType } }: WriteCall<HttpOptions>): Route {
  const route = routeTo(at, options);
  return contentType ? { ...route, headers: { 'content-type': contentType, ...route.headers } } : route;
}
