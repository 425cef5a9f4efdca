import { hasCode, ifFound, StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Conditions, Manager, WriteCall } from '../../src/core/manager.js';
import { ensureMarker } from '../common/marker.js';
import { Api, type AzCall } from './api.js';
import { getBlob, putBlob, readBlob, setAttributes, statBlob } from './blobs.js';
import { findLeftovers } from './blocks.js';
import { AZ_CAPABILITIES } from './capabilities.js';
import { containers } from './containers.js';
import { Deleter } from './deleter.js';
import { Lister } from './listing.js';
import { containerPath } from './names.js';
import type { AzOptions } from './options.js';
import { FOLDER, isFolder, metadataHeaders, toEntry } from './properties.js';
import { signUrl } from './sign.js';
import { BlockUpload } from './upload.js';

const EMPTY = new Uint8Array();

export function createAzManager(options: AzOptions): Manager<AzOptions> {
  const api = new Api(options);
  const lister = new Lister(api);
  const deleter = new Deleter(api, lister);

  const checked = (at: Location, call: AzCall) => lister.checked(at, call);
  const startUpload = async (at: Location, call: WriteCall<AzOptions>) => {
    const upload = new BlockUpload(api, await checked(at, call), call);
    if (call.resume) await upload.resume(call);
    return upload;
  };

  return {
    capabilities: AZ_CAPABILITIES,
    async stat(at, call) {
      const isFolderName = at.path.endsWith('/') && (await lister.isHierarchical(at, call));
      if (!isFolderName) return statBlob(api, await checked(at, call), call);
      if (isFolder(await getBlob(api, await checked(at.asFile(), call), call))) return { type: 'directory' };
      throw new StorageError('NOT_FOUND', 'no such directory');
    },

    read: async (at, call) => readBlob(api, await checked(at, call), call),
    isOrdered: async (at, call) => !(await lister.isHierarchical(at, call)),
    write: async (at, data, call) => putBlob(api, await checked(at, call), data, call),
    startUpload,
    delete: (targets, call) => deleter.delete(targets, call),
    list: (at, call) => lister.page(at, call),

    // Copy Blob would destroy the destination before it has ended, and cannot set the properties.
    async copy(from, to, call) {
      const { size } = from.entry;
      if (!size) return undefined;
      const upload = await startUpload(to, { ...call, resume: undefined });
      await upload.copyPart({ number: 1, offset: 0, size, last: true }, from, call);
      return upload.commit(call);
    },

    async mkdir(at, call) {
      if (at.path === '') return void (await lister.page(at, { ...call, limit: 1 }));
      const terms = { ...call, options: {} };
      if (!(await lister.isHierarchical(at, call))) {
        const key = at.asDirectory();
        const writeEmpty = (conditions: Conditions) => putBlob(api, key, EMPTY, { ...terms, ...conditions });
        return ensureMarker({ stat: () => getBlob(api, key, call).then(toEntry), writeEmpty }, call.attributes);
      }
      // A directory that is there stays as it is: writing it again would reset its owner and access rules.
      const folder = await checked(at.asFile(), call);
      const marked = metadataHeaders({ [FOLDER]: 'true' });
      await putBlob(api, folder, EMPTY, { ...terms, ifAbsent: true }, marked).catch(async (error) => {
        const found = hasCode(error, 'ALREADY_EXISTS') && (await ifFound(getBlob(api, folder, call)));
        if (!found || !isFolder(found)) throw error;
      });
    },

    setAttributes: async (at, call) => setAttributes(api, await checked(at, call), call),
    identify: async (at) => withoutSlash(`az://${api.settings.name}${containerPath(at)}/${at.path}`),
    findLeftovers: (at, call) => findLeftovers(api, at, call),
    sign: async (at, call) => signUrl(api, await checked(at, call), call),
    buckets: containers(api),
    close: async () => api.close(),
  };
}
