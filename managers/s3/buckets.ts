import { CreateBucketCommand, DeleteBucketCommand, HeadBucketCommand, ListBucketsCommand } from '@aws-sdk/client-s3';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Buckets } from '../../src/core/manager.js';
import type { Api } from './api.js';
import { bucketOf } from './names.js';
import type { S3Options } from './options.js';

/** AWS refuses a request for all at once if the account may have more than this. */
const PAGE_SIZE = 10_000;

export function s3Buckets(api: Api): Buckets<S3Options> {
  return {
    async list(call) {
      const query = { ContinuationToken: call.cursor, MaxBuckets: api.dialect.isAws ? PAGE_SIZE : undefined };
      const { Buckets = [], ContinuationToken } = await api.send(new ListBucketsCommand(query), call);
      return {
        entries: Buckets.map(({ Name = '', CreationDate }) => ({
          type: 'directory',
          path: Name,
          modified: CreationDate,
        })),
        cursor: ContinuationToken || undefined,
      };
    },

    async create(at, call) {
      const Bucket = bucketOf(at);
      // Ceph, and AWS in us-east-1, say yes to the owner of a bucket that is there. AWS also resets its ACL.
      const isThere = await api.send(new HeadBucketCommand({ Bucket }), call).catch((error) => {
        if (!hasCode(error, 'NOT_FOUND', 'PERMISSION_DENIED')) throw error;
      });
      if (isThere) throw new StorageError('ALREADY_EXISTS', 'the bucket already exists');
      await api.send(new CreateBucketCommand({ Bucket }), call);
    },

    delete: async (at, call) => void (await api.send(new DeleteBucketCommand({ Bucket: bucketOf(at) }), call)),
  };
}
