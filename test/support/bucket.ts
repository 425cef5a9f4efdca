import { createService, StorageError } from '../../index.js';

/**
 * A bucket in memory under the scheme `test`, whose every call a test can watch or bend.
 * `hooks.<method>(next, at, call, …)` takes the place of that method; `next()` runs the real one.
 */
export function testBucket({ capabilities = {}, pageSize = 1000, options = {} } = {}) {
  const objects = new Map();
  const uploads = new Set();
  const calls = [];
  const hooks = {};
  let versions = 0;

  const entryOf = ({ data, ...rest }) => ({ type: 'file', size: data.length, ...rest });
  const get = (at) => {
    if (objects.has(at.path)) return objects.get(at.path);
    throw new StorageError('NOT_FOUND', 'no such key');
  };
  const put = (key, data, { attributes, ifAbsent, ifVersion } = {}) => {
    if (ifAbsent && objects.has(key)) throw new StorageError('ALREADY_EXISTS', 'it exists');
    if (ifVersion && objects.get(key)?.version !== ifVersion)
      throw new StorageError('PRECONDITION_FAILED', 'it changed');
    objects.set(key, { ...attributes, data: Buffer.from(data), version: `v${++versions}`, modified: new Date() });
    return entryOf(objects.get(key));
  };
  const hooked =
    (name, method) =>
    async (...args) => {
      calls.push({ name, args });
      return hooks[name]
        ? hooks[name](async (...changed) => method(...(changed.length ? changed : args)), ...args)
        : method(...args);
    };

  const methods = {
    stat: (at) => entryOf(get(at)),
    read(at, { range }) {
      const stored = get(at);
      const offset = !range ? 0 : 'last' in range ? Math.max(0, stored.data.length - range.last) : range.start;
      return { entry: entryOf(stored), offset, ranged: true, body: chunked(stored.data.subarray(offset, range?.end)) };
    },
    list(at, { deep, cursor, after, limit = pageSize }) {
      const rest = [...objects.keys()]
        .filter((key) => key.startsWith(at.prefix))
        .map((key) => key.slice(at.prefix.length));
      const paths = [...new Set(rest.map((path) => (deep ? path : path.replace(/\/.*/s, '/'))))].sort();
      const from = cursor ?? after;
      const left = paths.filter((path) => from === undefined || path > from);
      const page = left.slice(0, Math.min(limit, pageSize));
      const describe = (path) =>
        path === '' || path.endsWith('/') ? { type: 'directory' } : entryOf(objects.get(at.prefix + path));
      return {
        entries: page.map((path) => ({ path, ...describe(path) })),
        cursor: left.length > page.length ? page.at(-1) : undefined,
      };
    },
    write: (at, data, call) => put(at.path, data, call),
    mkdir: (at) => void put(at.prefix, ''),
    startUpload(at, terms) {
      const parts = [];
      uploads.add(parts);
      return {
        put: hooked('put', ({ number, data }) => {
          parts[number - 1] = Buffer.from(data);
        }),
        commit: hooked('commit', () => {
          const entry = put(at.path, Buffer.concat(parts), terms);
          uploads.delete(parts);
          return entry;
        }),
        abort: hooked('abort', () => void uploads.delete(parts)),
      };
    },
    delete(targets) {
      for (const { at } of targets) objects.delete(at.path);
      return [];
    },
  };
  const manager = {
    capabilities: {
      directories: 'prefixes',
      attributes: ['contentType', 'metadata'],
      ifAbsent: true,
      ifVersion: true,
      deleteBatch: 1000,
      parts: { minSize: 1000, maxCount: 10_000 },
      ...capabilities,
    },
    ...Object.fromEntries(Object.entries(methods).map(([name, method]) => [name, hooked(name, method)])),
  };
  const fs = createService({ retryDelay: 1, ...options });
  fs.register('test', () => manager);
  return {
    fs,
    manager,
    hooks,
    uploads,
    put,
    calls: (name) => calls.filter((call) => call.name === name).map(({ args }) => args),
    keys: () => [...objects.keys()].sort(),
    content: (key) => objects.get(key)?.data,
  };
}

export async function* chunked(data, size = 16_384) {
  for (let offset = 0; offset < data.length; offset += size) yield data.subarray(offset, offset + size);
}

/** The first `bytes` of a body, and then `ending`, which may throw or hang. */
export async function* cut(body, bytes, ending = () => {}) {
  let left = bytes;
  for await (const chunk of body) {
    if (chunk.length > left) {
      yield chunk.subarray(0, left);
      await ending();
      return;
    }
    left -= chunk.length;
    yield chunk;
  }
}

export function fail(code = 'UNAVAILABLE', details = undefined) {
  throw new StorageError(code, 'it failed on purpose', details);
}

export const never = () => new Promise(() => {});
