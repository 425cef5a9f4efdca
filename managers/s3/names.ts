import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';

export function bucketOf({ authority }: Location): string {
  // A colon parts a tenant from its bucket in Ceph.
  if (/^\w[\w.:-]*$/.test(authority)) return authority;
  throw new StorageError('INVALID_ARGUMENT', 'that is no bucket name; credentials and endpoints go in the option s3');
}

export function keyOf(at: Location): { Bucket: string; Key: string } {
  if (at.path === '') throw new StorageError('INVALID_ARGUMENT', 'this is a bucket; name an object in it');
  return { Bucket: bucketOf(at), Key: at.path };
}
