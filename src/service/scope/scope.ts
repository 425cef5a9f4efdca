// A service that is confined to one directory. Each method is listed here, so a new one must be decided on to compile.
import { StorageError } from '../../core/errors.js';
import { splitPattern } from '../../core/glob-url.js';
import { synchronous } from '../../core/matcher.js';
import type { ObjectStream, StorageObject } from '../../core/object.js';
import type { ScopeOptions, StatOptions } from '../../core/options.js';
import { parseUrl, type Url } from '../../core/parse-url.js';
import { isRecord } from '../../core/schema.js';
import type { Service, WalkEntry } from '../../core/service.js';
import type { Context } from '../call/context.js';
import { isObject } from '../store/found.js';
import type { AnyOptions } from '../store/layers.js';
import { Boundary, type Use } from './boundary.js';
import { refuseOption } from './options.js';
import { holding, laterUploader, laterWriter } from './writers.js';

/** The service that a scope stands on. */
export interface Whole {
  fs: Service;
  context: Context;
  /** Like `glob`, in a directory whose own name is no pattern. */
  globIn(directory: string, pattern: string, options: StatOptions): AsyncIterable<StorageObject>;
}

const READ: Use = {};
const WRITE: Use = { writes: true };

export function scope(whole: Whole, base: Url, options?: ScopeOptions): Service {
  whole.context.check('scope', options);
  return confined(whole, new Boundary(whole.fs, parseUrl(base).asDirectory(), options?.readOnly ?? false));
}

function confined(whole: Whole, boundary: Boundary): Service {
  const { fs, context } = whole;
  const { view } = boundary;
  const shownObject = (object: StorageObject) => view.object(object);
  const shownStream = (stream: ObjectStream) =>
    Object.assign(view.stream(stream), { object: view.object(stream.object) });

  async function attempt<T>(name: string, work: () => Promise<T>): Promise<T> {
    return work().catch((error) => Promise.reject(view.error(error, name)));
  }

  async function* attemptEach<T>(name: string, work: () => AsyncIterable<T>): AsyncIterable<T> {
    try {
      yield* work();
    } catch (error) {
      throw view.error(error, name);
    }
  }

  /** Runs `work` with the URL of a path, and with the options confined. */
  function at<T>(
    name: string,
    use: Use,
    path: unknown,
    given: unknown,
    work: (url: string, options: AnyOptions) => Promise<T>,
  ) {
    return attempt(name, async () => {
      const options = boundary.options(given);
      return work(await boundary.enter(path, use, options), options);
    });
  }

  /** A walk that followed links would meet ones that were never checked. A default must not turn that on either. */
  function walkOptions(given: unknown): AnyOptions {
    const [followSymlinks, rest] = without('followSymlinks', given);
    if (followSymlinks) throw refuseOption('followSymlinks');
    return { ...boundary.options(rest), followSymlinks: false };
  }

  function describe<T>(
    name: string,
    path: Url,
    given: unknown,
    work: (url: string, options: StatOptions) => Promise<T>,
  ) {
    const [follows = false, rest] = without('followSymlinks', given);
    return at(name, { keepsLink: follows === false }, path, rest, (url, options) =>
      work(url, { ...options, followSymlinks: follows as boolean }),
    );
  }

  function read<T>(
    name: string,
    source: unknown,
    given: unknown,
    work: (found: never, options: AnyOptions) => Promise<T>,
  ) {
    const object = isObject(source) ? { ...source } : undefined;
    return at(name, READ, object ? object.url : source, given, (url, options) =>
      work((object ? { ...object, url } : url) as never, options),
    );
  }

  const transferBy = (kind: 'copy' | 'move' | 'sync') => (source: Url, dest: Url, given?: unknown) =>
    attempt(kind, async () => {
      const [backup, others] = without('backup', given);
      const [extract, rest] = without('extract', others);
      const options = { ...walkOptions(rest), extract: extract as boolean | undefined };
      const to = await boundary.enter(dest, WRITE, options);
      const from = await boundary.enter(source, { removes: kind === 'move' }, options);
      await boundary.checkNoLinks(source, options);
      if (backup !== undefined) {
        options.backup = await boundary.enter(backup, WRITE, options);
        await boundary.checkNoLinks(dest, { ...options, match: undefined });
      }
      if (extract) options.match = boundary.forUnpacking(await matcherOf(options));
      return fs[kind](from, to, options);
    });

  function matcherOf({ match }: AnyOptions) {
    if (match === undefined) return undefined;
    return typeof match === 'function' ? synchronous(match) : context.parts.compileGlob(match);
  }

  function shownEntry(entry: WalkEntry): WalkEntry {
    const object = view.object(entry);
    // The walk went through no link, so only a link itself needs the check.
    const open: WalkEntry['open'] = (given) =>
      entry.type === 'file'
        ? attempt('open', async () => shownStream(await entry.open(boundary.options(given))))
        : service.open(object, given);
    return Object.defineProperty(object, 'open', { value: open }) as WalkEntry;
  }

  const service: Service = {
    list: (path, given) =>
      attempt('list', async () => {
        const options = walkOptions(given);
        return (await fs.list(await boundary.enter(path, READ, options), options)).map(shownObject);
      }),
    walk: (path, given) =>
      attemptEach('walk', async function* () {
        const options = walkOptions(given);
        for await (const entry of fs.walk(await boundary.enter(path, READ, options), options)) yield shownEntry(entry);
      }),
    glob: (pattern, given) =>
      attemptEach('glob', async function* () {
        const [{ literal, rest }, options] = [splitPattern(pattern), walkOptions(given)];
        const url = await boundary.enter(literal, { keepsLink: true }, options);
        for await (const object of whole.globIn(url, rest, options)) yield view.object(object);
      }),
    stat: (path, given) => describe('stat', path, given, fs.stat).then(shownObject),
    exists: (path, given) => describe('exists', path, given, fs.exists),
    open: (object, given) => read('open', object, given, fs.open).then(shownStream),
    openURL: (path, given) => at('openURL', READ, path, given, fs.openURL).then(shownStream),
    download: ((source: unknown, given: unknown) =>
      read('download', source, given, fs.download)) as Service['download'],
    async file(path, options) {
      context.check('file', options);
      return (await import('../read/file.js')).openFile(service, path, options);
    },

    upload: (path, data, given) =>
      attempt('upload', async () => {
        const [url, options] = await holding(data, async () => {
          const confinedOptions = boundary.options(given);
          return [await boundary.enter(path, WRITE, confinedOptions), confinedOptions] as const;
        });
        return view.object(await fs.upload(url, data, options));
      }),
    update: (path, change, given) =>
      at('update', WRITE, path, given, (url, options) => fs.update(url, change, options)).then(
        (object) => object && view.object(object),
      ),
    writer(path, given) {
      const options = boundary.options(given);
      boundary.locate(path, WRITE);
      return laterWriter(view, async () => fs.writer(await boundary.enter(path, WRITE, options), options));
    },
    uploader(path, given) {
      const options = boundary.options(given);
      const { names } = boundary.locate(path, WRITE);
      const start = async () => fs.uploader(await boundary.enter(path, WRITE, options), options);
      return laterUploader(view, start, async (added, own) => {
        boundary.locate(added);
        await boundary.enter([...names, added].join('/'), WRITE, options);
        return [added, boundary.options(own)];
      });
    },
    create: (path, given) => at('create', WRITE, path, given, fs.create).then(shownObject),
    setAttributes: (path, given) => at('setAttributes', WRITE, path, given, fs.setAttributes),
    delete: (path, given) =>
      attempt('delete', async () => {
        const options = boundary.options(given);
        const isFiltered = options.match !== undefined;
        const url = await boundary.enter(path, { writes: true, removes: !isFiltered, keepsLink: !isFiltered }, options);
        return fs.delete(url, options);
      }),
    clean: (path, given) => at('clean', WRITE, path, given, fs.clean),
    copy: transferBy('copy'),
    move: transferBy('move'),
    sync: transferBy('sync'),
    diff: (source, dest, given) =>
      attemptEach('diff', async function* () {
        const options = walkOptions(given);
        const [from, to] = [await boundary.enter(source, READ, options), await boundary.enter(dest, READ, options)];
        for await (const { source: left, dest: right, ...rest } of fs.diff(from, to, options)) {
          yield { ...rest, ...(left && { source: view.object(left) }), ...(right && { dest: view.object(right) }) };
        }
      }),
    sign: (path, given) =>
      at('sign', READ, path, given, (url, options) => {
        boundary.locate(path, options.method === 'PUT' ? WRITE : READ);
        return fs.sign(url, options);
      }),
    signForm: (path, given) => at('signForm', WRITE, path, given, fs.signForm),

    scope(path, options) {
      context.check('scope', options);
      return confined(whole, boundary.within(path, options?.readOnly ?? false));
    },
    supports(path) {
      try {
        return fs.supports(boundary.locate(path).at.href);
      } catch {
        return false;
      }
    },
    capabilities: (path, given) =>
      attempt('capabilities', async () => ({
        ...(await fs.capabilities(boundary.locate(path).at.href, boundary.options(given))),
        ...(boundary.readOnly && { write: false, delete: false }),
        symlinks: false,
      })),
    listBuckets: async () => refuse('listBuckets'),
    createBucket: async () => refuse('createBucket'),
    deleteBucket: async () => refuse('deleteBucket'),
    init: () => refuse('init'),
    register: () => refuse('register'),
    optionsAt: () => refuse('optionsAt'),
    // The connections are the whole service's.
    close: async () => {},
    [Symbol.asyncDispose]: async () => {},
  };
  return service;
}

/** One option, and the others. */
function without(name: keyof AnyOptions, options: unknown): [unknown, unknown] {
  if (!isRecord(options)) return [undefined, options];
  const { [name]: value, ...rest } = options;
  return [value, rest];
}

function refuse(operation: keyof Service & string): never {
  throw new StorageError('PERMISSION_DENIED', `${operation}() reaches beyond a scope; call it on the whole service`, {
    operation,
  });
}
