import { StorageError } from '../../src/core/errors.js';
import type { Buckets } from '../../src/core/manager.js';
import { type Api, bucketPath } from './api.js';
import { statusOf } from './errors.js';
import type { GsOptions } from './options.js';

const BUCKETS = '/storage/v1/b';

interface BucketPage {
  items?: { name: string; timeCreated?: string }[];
  nextPageToken?: string;
}

export function gsBuckets(api: Api): Buckets<GsOptions> {
  return {
    async list(call) {
      const query = { project: await api.account.project(call.options), pageToken: call.cursor };
      const { items = [], nextPageToken } = await api.json<BucketPage>({ method: 'GET', path: BUCKETS, query }, call);
      return {
        entries: items.map(({ name, timeCreated }) => ({
          type: 'directory',
          path: name,
          modified: timeCreated ? new Date(timeCreated) : undefined,
        })),
        cursor: nextPageToken || undefined,
      };
    },

    async create(at, call) {
      const { location, storageClass } = call.options;
      const query = { project: await api.account.project(call.options) };
      await api
        .head({ method: 'POST', path: BUCKETS, query, json: { name: at.authority, location, storageClass } }, call)
        .catch(onConflict(new StorageError('ALREADY_EXISTS', 'the bucket already exists, here or in another project')));
    },

    async delete(at, call) {
      await api
        .head({ method: 'DELETE', path: bucketPath(at) }, call)
        .catch(onConflict(new StorageError('PRECONDITION_FAILED', 'the bucket still holds objects, or old versions')));
    },
  };
}

function onConflict(meaning: StorageError) {
  return (error: unknown) => Promise.reject(statusOf(error) === 409 ? meaning : error);
}
