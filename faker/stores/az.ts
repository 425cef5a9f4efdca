import { createHash } from 'node:crypto';
import { AZ_CAPABILITIES } from '../../managers/az/capabilities.js';
import type { AzOptions } from '../../managers/az/index.js';
import { blobPath, containerPath } from '../../managers/az/names.js';
import { checkTags, encodeMetadata, toEntry } from '../../managers/az/properties.js';
import { accountName } from '../../managers/az/settings.js';
import { checkSignable } from '../../managers/az/sign.js';
import { toAsciiHeaders } from '../../managers/common/content-headers.js';
import type { Dialect } from './bucket.js';

/** Azure Blob Storage, with a flat namespace: a version is the ETag, and a listing has all attributes but the tags. */
export function azDialect(options: AzOptions, nextSerial: () => number): Dialect {
  const account = encodeURIComponent(accountName(options));
  return {
    capabilities: AZ_CAPABILITIES,
    classOption: 'tier',
    bucketOf: (at) => `az://${account}${containerPath(at)}`,
    checkKey(at, use) {
      if (at.path !== '' || use === 'write') blobPath(at);
    },
    hasForms: false,
    checkGrant: checkSignable,
    describe(_name, data, { tags = {}, ...attributes }, parts) {
      const properties = {
        ...toAsciiHeaders(attributes),
        etag: `0x${nextSerial().toString(16).toUpperCase()}`,
        'content-length': String(data.length),
        'content-md5': parts ? undefined : createHash('md5').update(data).digest('base64'),
        'last-modified': new Date().toUTCString(),
        'x-ms-access-tier': attributes.storageClass,
        'x-ms-blob-type': 'BlockBlob',
      };
      const entry = toEntry({ properties, metadata: encodeMetadata(attributes) });
      return Object.keys(tags).length > 0 ? { ...entry, tags: { ...checkTags(tags) } } : entry;
    },
    listed: ({ tags, ...entry }) => (tags ? { ...entry, unseen: { tags: true } } : entry),
  };
}
