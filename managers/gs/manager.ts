import { asStorageError, locate, type StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { ListCall, Listed, Manager, Page, WriteCall } from '../../src/core/manager.js';
import { Api } from './api.js';
import { GS_CAPABILITIES } from './capabilities.js';
import { shouldCompose } from './compose-policy.js';
import { CompositeUpload } from './composite-upload.js';
import { crc32c, encodeCrc } from './crc32c.js';
import { deleteObject, destinationOf, getObject, insertObject, listObjects } from './objects.js';
import type { GsOptions } from './options.js';
import { discardParts, PARTS_PREFIX } from './parts.js';
import { readObject } from './reader.js';
import { toEntry } from './resource.js';
import { ResumableUpload } from './resumable-upload.js';
import { rewriteObject } from './rewrite.js';
import { signUrl } from './sign.js';

const PAGE_SIZE = 1000;

export function createGsManager(options: GsOptions): Manager<GsOptions> {
  const api = new Api(options);
  const write = async (at: Location, data: Uint8Array, call: WriteCall<GsOptions>) =>
    toEntry(await insertObject(api, destinationOf(at, call), data, encodeCrc(crc32c(data)), call));

  return {
    capabilities: GS_CAPABILITIES,
    stat: async (at, call) => toEntry(await getObject(api, at, call)),
    read: (at, call) => readObject(api, at, call),
    list: (at, call) => listPage(api, at, call),
    write,

    async startUpload(at, call) {
      const to = destinationOf(at, call);
      if (await shouldCompose(api, at, call)) return new CompositeUpload(api, to);
      return ResumableUpload.start(api, to, call);
    },

    async delete(targets, call) {
      const failures: StorageError[] = [];
      for (const { at, type, version } of targets) {
        const deletion =
          type === 'directory' ? deleteObject(api, at.asDirectory(), call) : deleteObject(api, at, call, version);
        await deletion.catch((error) => failures.push(locate(asStorageError(error), at)));
      }
      return failures;
    },

    copy: (from, to, call) => rewriteObject(api, from, to, call),

    async mkdir(at, call) {
      if (at.path === '') await listObjects(api, at, { maxResults: 1 }, call);
      else await write(at.asDirectory(), new Uint8Array(), call);
    },

    identify: async (at) => withoutSlash(`gs://${api.account.endpoint.identity}/${at.authority}/${at.path}`),
    discardStaged: (targets, call) => discardParts(api, targets, call),
    sign: (at, call) => signUrl(api.account, at, call),
    close: async () => api.close(),
  };
}

async function listPage(api: Api, at: Location, call: ListCall<GsOptions>): Promise<Page> {
  const { deep, cursor, limit = PAGE_SIZE, after } = call;
  const query = {
    delimiter: deep ? undefined : '/',
    pageToken: cursor,
    maxResults: Math.max(1, Math.min(limit, PAGE_SIZE)),
    startOffset: after && at.prefix + after,
  };
  const { items = [], prefixes = [], nextPageToken } = await listObjects(api, at, query, call);
  const pathOf = (name: string) => name.slice(at.prefix.length);
  const entries: Listed[] = [
    ...items.map((item) => ({ ...toEntry(item), path: pathOf(item.name) })),
    ...prefixes.map((prefix) => ({ type: 'directory' as const, path: pathOf(prefix) })),
  ];
  if (prefixes.length > 0) entries.sort((a, b) => Buffer.compare(Buffer.from(a.path), Buffer.from(b.path)));
  const shown = at.path === '' ? entries.filter(({ path }) => !path.startsWith(PARTS_PREFIX)) : entries;
  return { entries: shown, ...(nextPageToken && { cursor: nextPageToken }) };
}
