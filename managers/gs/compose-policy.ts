import { throwIfAborted } from '../../src/core/abort.js';
import type { Location } from '../../src/core/location.js';
import type { WriteCall } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';
import { type Api, bucketPath } from './api.js';
import type { GsOptions } from './options.js';

/** Below this, the time saved is not worth the requests and the MD5. */
const SMALLEST = 32 * MIB;
/** The classes that charge nothing for an early delete. */
const HOT = /^(STANDARD|MULTI_REGIONAL|REGIONAL)$/;
const PERMISSIONS = ['create', 'get', 'delete'].map((verb) => `storage.objects.${verb}`);

interface BucketSettings {
  storageClass?: string;
  retentionPolicy?: object;
  defaultEventBasedHold?: boolean;
  versioning?: { enabled?: boolean };
}

/** Whether to upload by way of temporary objects: only if they can be deleted at once, for good and for free. */
export async function shouldCompose(api: Api, at: Location, call: WriteCall<GsOptions>): Promise<boolean> {
  const { parallelUpload, encryptionKey, kmsKeyName, storageClass } = call.options;
  if (encryptionKey || kmsKeyName || !HOT.test(storageClass ?? 'STANDARD')) return false;
  if (parallelUpload !== undefined) return parallelUpload;
  if ((call.size ?? Infinity) < SMALLEST) return false;
  const path = bucketPath(at);
  const fields = 'storageClass,retentionPolicy,defaultEventBasedHold,versioning';
  try {
    const [bucket, { permissions }] = await Promise.all([
      api.json<BucketSettings>({ method: 'GET', path, query: { fields } }, call),
      api.json<{ permissions?: string[] }>(
        { method: 'GET', path: `${path}/iam/testPermissions`, query: { permissions: PERMISSIONS } },
        call,
      ),
    ]);
    const keepsParts = bucket.retentionPolicy || bucket.defaultEventBasedHold || bucket.versioning?.enabled;
    return !keepsParts && HOT.test(bucket.storageClass ?? '') && PERMISSIONS.every((one) => permissions?.includes(one));
  } catch {
    throwIfAborted(call.signal);
    // Many callers may write objects but not see the bucket. Any real fault shows again in the upload.
    return false;
  }
}
