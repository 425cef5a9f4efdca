import { asStorageError, ifFound, StorageError } from '../core/errors.js';
import { splitPattern } from '../core/glob-url.js';
import type { Location } from '../core/location.js';
import type { ManagerFactory } from '../core/manager.js';
import type { StorageObject } from '../core/object.js';
import type { ServiceOptions } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { toInput } from '../stream/body.js';
import { createBucket, deleteBucket, listBuckets, parseStoreUrl } from './buckets.js';
import { Context } from './call/context.js';
import { guarded } from './call/custom-manager.js';
import { Operation } from './call/operation.js';
import type { ServiceParts } from './call/parts.js';
import type { Schemas } from './call/schemas.js';
import { clean } from './delete/clean.js';
import { remove } from './delete/delete.js';
import { glob } from './list/glob.js';
import { list, stat } from './list/list.js';
import { walk } from './list/walk.js';
import { download, open } from './read/read.js';
import { scope } from './scope/scope.js';
import { sign, signForm } from './sign.js';
import { isObject } from './store/found.js';
import type { AnyOptions } from './store/layers.js';
import { holdsLinks } from './store/put.js';
import { asDrySync, diff } from './transfer/diff.js';
import { transfer } from './transfer/index.js';
import { setAttributes } from './write/set-attributes.js';
import { create, uploadAlone } from './write/upload.js';
import { BatchUploader } from './write/uploader.js';
import { writer } from './write/writable.js';

/** Makes a service from its parts. Its methods need no `this`, so they can be passed around. */
export function assembleService(parts: ServiceParts, defaults?: ServiceOptions): Service {
  const context = new Context(parts, defaults);

  /** Checks a call's arguments, and starts its operation. */
  function begin(
    name: string,
    schema: keyof Schemas,
    url: Url,
    options: AnyOptions | undefined,
    complete = (given: AnyOptions = {}) => given,
  ): [Operation, Location] {
    try {
      const at = name === 'listBuckets' ? parseStoreUrl(url) : parseUrl(url);
      context.check(schema, options);
      return [new Operation(context, name, complete(options ?? undefined), at), at];
    } catch (error) {
      throw Object.assign(asStorageError(error), { operation: name });
    }
  }

  async function perform<T>(
    name: string,
    schema: keyof Schemas,
    url: Url,
    options: AnyOptions | undefined,
    work: (operation: Operation, at: Location) => Promise<T>,
  ): Promise<T> {
    const [operation, at] = begin(name, schema, url, options);
    return operation.run(() => work(operation, at));
  }

  const transferBy = (kind: 'copy' | 'move' | 'sync') => (source: Url, dest: Url, options?: AnyOptions) =>
    perform(kind, kind === 'sync' ? 'sync' : 'transfer', source, options, (operation) =>
      transfer(operation, { kind, source, dest }),
    );

  const globIn = (directory: string, pattern: string, options?: AnyOptions) =>
    glob(...begin('glob', 'stat', directory, options), pattern);

  async function close(baseURL?: Url): Promise<void> {
    if (baseURL === undefined) return context.chores.finish().then(() => context.managers.closeAll());
    const base = parseUrl(baseURL);
    const layers = [context.bases.find(base), ...context.bases.delete(base)];
    if (base.container) return;
    await Promise.all(
      layers.map((layer) => context.managers.close(context.kindOf(base), context.resolve(base, [layer]).own)),
    );
  }

  const service: Service = {
    list: (url, options) => perform('list', 'list', url, options, list),
    async *walk(url, options) {
      yield* walk(...begin('walk', 'walk', url, options));
    },
    async *glob(pattern, options) {
      const { literal, rest } = splitPattern(pattern);
      yield* globIn(literal, rest, options);
    },
    stat: (url, options) => perform('stat', 'stat', url, options, stat),
    exists: async (url, options) => (await ifFound(perform('exists', 'stat', url, options, stat))) !== undefined,

    async open(object, options) {
      if (isObject(object)) return open(...begin('open', 'read', object.url, options), object);
      throw new StorageError(
        'INVALID_ARGUMENT',
        'open() takes an object from list() or stat(); for a URL, use openURL()',
        { operation: 'open' },
      );
    },
    openURL: async (url, options) => open(...begin('openURL', 'read', url, options)),
    download: ((source: StorageObject | Url, options?: AnyOptions) => {
      const [url, listed] = isObject(source) ? [source.url, source] : [source];
      return perform('download', 'download', url, options, (operation, at) => download(operation, at, listed));
    }) as Service['download'],
    file: (url, options) =>
      perform('file', 'file', url, options, async () =>
        (await import('./read/file.js')).openFile(service, url, options),
      ),

    async upload(url, data, options) {
      const input = toInput(data);
      try {
        return await perform('upload', 'write', url, options, (operation, at) => uploadAlone(operation, at, input));
      } finally {
        input.release();
      }
    },
    update: (url, change, options) =>
      perform('update', 'update', url, options, async (operation, at) =>
        (await import('./write/update.js')).update(operation, at, change),
      ),
    writer: (url, options) => writer(...begin('writer', 'write', url, options)),
    uploader: (url, options) => new BatchUploader(...begin('uploader', 'uploader', url, options)),
    create: (url, options) => perform('create', 'create', url, options, create),
    setAttributes: (url, attributes) => perform('setAttributes', 'setAttributes', url, attributes, setAttributes),
    delete: (url, options) => perform('delete', 'delete', url, options, (operation, at) => remove(operation, at, url)),
    clean: (url, options) => perform('clean', 'clean', url, options, clean),
    copy: transferBy('copy'),
    move: transferBy('move'),
    sync: transferBy('sync'),
    async *diff(source, dest, options) {
      yield* diff(begin('diff', 'diff', source, options, asDrySync)[0], source, dest);
    },

    sign: (url, options) => perform('sign', 'sign', url, options, sign),
    signForm: (url, options) => perform('signForm', 'signForm', url, options, signForm),

    listBuckets: (url, options) => perform('listBuckets', 'call', url, options, listBuckets),
    createBucket: (url, options) => perform('createBucket', 'call', url, options, createBucket),
    deleteBucket: (url, options) => perform('deleteBucket', 'call', url, options, deleteBucket),

    scope: (base, options) => scope({ fs: service, context, globIn }, base, options),
    init(baseURL, options) {
      context.check('defaults', options);
      context.bases.set(parseUrl(baseURL), { ...options });
    },
    register(scheme, factory) {
      if (typeof scheme !== 'string' || !/^[a-z][a-z0-9+.-]+$/.test(scheme) || typeof factory !== 'function') {
        throw new StorageError(
          'INVALID_ARGUMENT',
          'register() takes a lower-case scheme, such as "ftp", and a function',
        );
      }
      const create = async (options: unknown) => guarded(await (factory as ManagerFactory)(options));
      context.register({ schemes: [scheme], key: scheme, create });
    },
    supports(url) {
      try {
        return context.knows(parseUrl(url));
      } catch {
        return false;
      }
    },
    optionsAt(url, options) {
      const at = parseUrl(url);
      context.check('call', options);
      return context.callOptionsAt(at, options);
    },
    capabilities: (url, options) =>
      perform('capabilities', 'call', url, options, async (operation, at) => {
        const store = await operation.side()(at);
        const { manager } = store;
        const write = Boolean(manager.write ?? manager.startBatch);
        const packing = at.namesDirectory ? undefined : parts.archives?.recognise(at.name);
        return {
          ...(packing && { packing: 'scheme' in packing ? packing : { name: packing.name } }),
          ...store.capabilities,
          write,
          delete: Boolean(manager.delete),
          symlinks: holdsLinks(store),
          sign: Boolean(manager.sign),
          limits: store.settings.limits,
        };
      }),
    close,
    [Symbol.asyncDispose]: () => close(),
  };
  return service;
}
