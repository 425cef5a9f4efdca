import { createHash } from 'node:crypto';
import { fromHeaders, toHeaders } from '../../managers/common/content-headers.js';
import { s3Capabilities } from '../../managers/s3/capabilities.js';
import { dialectOf } from '../../managers/s3/dialects.js';
import type { S3Options } from '../../managers/s3/index.js';
import { decodeMetadata, encodeMetadata, MAX_METADATA_BYTES } from '../../managers/s3/metadata.js';
import { bucketOf, keyOf } from '../../managers/s3/names.js';
import { StorageError } from '../../src/core/errors.js';
import { withoutSlash } from '../../src/core/location.js';
import type { Dialect } from './bucket.js';

const MAX_KEY_BYTES = 1024;

const md5 = (data: Uint8Array) => createHash('md5').update(data).digest();

/** Amazon S3: a version is the ETag, and a listing has no attribute but the time. */
export function s3Dialect(options: S3Options): Dialect {
  const server = encodeURIComponent(withoutSlash(options.endpoint ?? 'aws'));
  const hidesMd5 = options.encryption !== undefined && options.encryption.type !== 's3';
  return {
    capabilities: s3Capabilities(options, dialectOf(options.endpoint)),

    bucketOf: (at) => `s3://${server}/${bucketOf(at)}`,

    checkKey(at, use) {
      if (use === 'write') keyOf(at);
      if (Buffer.byteLength(at.path) <= MAX_KEY_BYTES) return;
      throw new StorageError('INVALID_ARGUMENT', `the key is longer than ${MAX_KEY_BYTES} bytes`);
    },

    describe(_key, data, { metadata, stamp, tags = {}, storageClass = 'STANDARD', ...attributes }, parts) {
      const headers = encodeMetadata(metadata, stamp);
      if (Object.entries(headers).flat().join('').length > MAX_METADATA_BYTES) {
        throw new StorageError('LIMIT_EXCEEDED', `the metadata is larger than ${MAX_METADATA_BYTES} bytes`);
      }
      const digest = md5(parts ? Buffer.concat(parts.map(md5)) : data).toString('hex');
      return {
        ...fromHeaders(toHeaders(attributes)),
        ...(Object.keys(tags).length > 0 && { tags: { ...tags } }),
        ...(storageClass !== 'STANDARD' && { storageClass }),
        type: 'file',
        size: data.length,
        version: parts ? `${digest}-${parts.length}` : digest,
        likelyMd5: parts || hidesMd5 ? undefined : digest,
        modified: new Date(new Date().setUTCMilliseconds(0)),
        ...decodeMetadata(headers),
      };
    },

    listed: ({ size, version, likelyMd5, modified }) => ({ type: 'file', size, version, likelyMd5, modified }),
  };
}
