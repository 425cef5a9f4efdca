import { Readable } from 'node:stream';
import { type Entry, type Listed, type Location, type Manager, StorageError } from 'afs-ts';

/** A store of keys over a `Map`. The service adds trees, copies, moves, matching, checksums and retries. */
export function mapManager(): Manager {
  const files = new Map<string, { entry: Entry; data: Buffer }>();
  let writes = 0;
  const keyOf = ({ authority, path }: Location) => `${authority}/${path}`;

  function find(at: Location) {
    const file = files.get(keyOf(at));
    if (!file) throw new StorageError('NOT_FOUND', 'no such key');
    return file;
  }

  function put(at: Location, data: Uint8Array): Entry {
    const entry: Entry = { type: 'file', size: data.length, version: String(++writes), modified: new Date() };
    // The bytes are only lent, so they are copied.
    files.set(keyOf(at), { entry, data: Buffer.from(data) });
    return entry;
  }

  return {
    capabilities: { directories: 'prefixes', ifAbsent: true },

    stat: async (at) => find(at).entry,

    // With `ranged: false` the service cuts a range out of the whole by itself.
    async read(at) {
      const { entry, data } = find(at);
      return { entry, body: Readable.from([Buffer.from(data)]), offset: 0, ranged: false };
    },

    async list(at, { deep }) {
      const prefix = keyOf(at.asDirectory());
      const entries = new Map<string, Listed>();
      for (const [key, { entry }] of [...files].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))) {
        if (!key.startsWith(prefix)) continue;
        const rest = key.slice(prefix.length);
        const path = deep ? rest : rest.replace(/\/.*/s, '/');
        entries.set(path, path === '' || path.endsWith('/') ? { path, type: 'directory' } : { ...entry, path });
      }
      return { entries: [...entries.values()] };
    },

    async write(at, data, { ifAbsent }) {
      if (ifAbsent && files.has(keyOf(at))) throw new StorageError('ALREADY_EXISTS', 'the key is taken');
      return put(at, data);
    },

    // An empty directory is a key that ends in a slash.
    async mkdir(at) {
      put(at, new Uint8Array());
    },

    async delete(targets) {
      for (const { at } of targets) files.delete(keyOf(at));
      return [];
    },
  };
}
