import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Conditions, Manager, WriteCall } from '../../src/core/manager.js';
import { tryEach } from '../common/deleting.js';
import { ensureMarker, fileOrMarker } from '../common/marker.js';
import { Api, type GsCall } from './api.js';
import { gsBuckets } from './buckets.js';
import { GS_CAPABILITIES } from './capabilities.js';
import { shouldCompose } from './compose-policy.js';
import { CompositeUpload } from './composite-upload.js';
import { crc32c, encodeCrc } from './crc32c.js';
import { listPage } from './listing.js';
import {
  deleteMarker,
  deleteObject,
  destinationOf,
  getObject,
  insertObject,
  listObjects,
  patchObject,
} from './objects.js';
import type { GsOptions } from './options.js';
import { discardParts, leftoverParts, Parts } from './parts.js';
import { readObject } from './reader.js';
import { toEntry } from './resource.js';
import { ResumableUpload } from './resumable-upload.js';
import { rewriteObject } from './rewrite.js';
import { leftoverSessions } from './sessions.js';
import { signForm, signUrl } from './sign.js';

export function createGsManager(options: GsOptions): Manager<GsOptions> {
  const api = new Api(options);
  const describe = async (at: Location, call: GsCall) => toEntry(await getObject(api, at, call));
  const write = async (at: Location, data: Uint8Array, call: WriteCall<GsOptions>) =>
    toEntry(await insertObject(api, destinationOf(at, call), data, encodeCrc(crc32c(data)), call));

  return {
    capabilities: GS_CAPABILITIES,
    stat: async (at, call) => fileOrMarker(at.path, await describe(at, call)),
    read: (at, call) => readObject(api, at, call),
    list: (at, call) => listPage(api, at, call),
    write,

    async startUpload(at, call) {
      const to = destinationOf(at, call);
      if (!(await shouldCompose(api, at, call))) return ResumableUpload.start(api, to, call);
      return new CompositeUpload(api, to, await Parts.open(api, at, to.resumeId, call));
    },

    delete: (targets, call) =>
      tryEach(targets, call, ({ at, type, version }) =>
        type === 'directory' ? deleteMarker(api, at, call) : deleteObject(api, at, call, version),
      ),

    copy: (from, to, call) => rewriteObject(api, from, to, call),

    async mkdir(at, call) {
      if (at.path === '') return void (await listObjects(api, at, { maxResults: 1 }, call));
      const key = at.asDirectory();
      const writeEmpty = (conditions: Conditions) => write(key, new Uint8Array(), { ...call, ...conditions });
      await ensureMarker({ stat: () => describe(key, call), writeEmpty }, call.attributes);
    },

    setAttributes: (at, call) => patchObject(api, at, call),
    identify: async (at) => withoutSlash(`gs://${api.account.endpoint.identity}/${at.authority}/${at.path}`),
    discardStaged: (targets, call) => discardParts(api, targets, call),
    findLeftovers: async (at, call) => [...(await leftoverParts(api, at, call)), ...(await leftoverSessions(api, at))],
    sign: (at, call) => signUrl(api.account, at, call),
    buckets: gsBuckets(api),
    signForm: (at, call) => signForm(api.account, at, call),
    close: async () => api.close(),
  };
}
