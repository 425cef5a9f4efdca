import type { Readable } from 'node:stream';
import {
  GetObjectCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  type ObjectCannedACL,
  type StorageClass,
} from '@aws-sdk/client-s3';
import { ifFound, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Entry, ReadCall, Reply } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { parseContentRange, rangeHeader, rangeStart } from '../common/content-range.js';
import { bodyOf, discard, emptyBody } from '../common/exchange.js';
import type { Api } from './api.js';
import { hasS3Code, sourceChanged } from './errors.js';
import { decodeMetadata, encodeMetadata } from './metadata.js';
import type { S3Options } from './options.js';
import { replyHeaders } from './transport.js';

export function bucketOf({ authority }: Location): string {
  // A colon parts a tenant from its bucket in Ceph.
  if (/^\w[\w.:-]*$/.test(authority)) return authority;
  throw new StorageError('INVALID_ARGUMENT', 'that is no bucket name; credentials and endpoints go in the option s3');
}

export function keyOf(at: Location): { Bucket: string; Key: string } {
  if (at.path === '') throw new StorageError('INVALID_ARGUMENT', 'this is a bucket; name an object in it');
  return { Bucket: bucketOf(at), Key: at.path };
}

/** The ETag without the quotes that some replies put round it and others do not. */
export function versionOf(etag: string | undefined): string | undefined {
  return etag?.replace(/^(W\/)?"|"$/g, '') || undefined;
}

/** An ETag of this form is the MD5, unless the object is encrypted with KMS or a customer's key. */
export function likelyMd5Of(etag: string | undefined): string | undefined {
  return /^"?([0-9a-f]{32})"?$/.exec(etag ?? '')?.[1];
}

/** To the second, as a listing may be more exact than the headers of the same object. */
export function timeOf(date: Date | undefined): Date | undefined {
  return date && new Date(Math.floor(date.getTime() / 1000) * 1000);
}

/** What each request about an object that is encrypted with the caller's key must carry. */
export function customerKey({ encryption }: S3Options = {}) {
  if (encryption?.type !== 'customer') return {};
  const { key } = encryption;
  return {
    SSECustomerAlgorithm: 'AES256',
    SSECustomerKey: typeof key === 'string' ? key : Buffer.from(key).toString('base64'),
  };
}

/** What every way of making an object sets on it. */
export function creation(attributes: Attributes, options: S3Options = {}) {
  const { encryption } = options;
  return {
    ContentType: attributes.contentType,
    ContentEncoding: attributes.contentEncoding,
    CacheControl: attributes.cacheControl,
    Metadata: encodeMetadata(attributes.metadata),
    StorageClass: options.storageClass as StorageClass | undefined,
    ACL: options.acl as ObjectCannedACL | undefined,
    ChecksumAlgorithm: options.checksumAlgorithm,
    ...customerKey(options),
    ...(encryption?.type === 's3' && { ServerSideEncryption: 'AES256' as const }),
    ...(encryption?.type === 'kms' && {
      ServerSideEncryption: 'aws:kms' as const,
      SSEKMSKeyId: encryption.keyId,
      BucketKeyEnabled: encryption.bucketKey,
    }),
  };
}

export async function statObject(api: Api, at: Location, call: Call<S3Options>): Promise<Entry> {
  if (at.path === '') throw new StorageError('NOT_FOUND', 'no such object');
  const head = await api.send(new HeadObjectCommand({ ...keyOf(at), ...customerKey(call.options) }), call);
  return describe(head, head.ContentLength);
}

export function findObject(api: Api, at: Location, call: Call<S3Options>): Promise<Entry | undefined> {
  return ifFound(statObject(api, at, call));
}

export async function readObject(api: Api, at: Location, call: ReadCall<S3Options>): Promise<Reply> {
  const { range, version } = call;
  const command = new GetObjectCommand({
    ...keyOf(at),
    ...customerKey(call.options),
    Range: range && rangeHeader(range),
  });
  const headers = replyHeaders(command);
  const output = await api.send(command, call, true).catch((error) => {
    if (!hasS3Code(error, 'InvalidRange')) throw error;
  });
  if (!output) {
    const entry = await statObject(api, at, call);
    const { size = 0 } = entry;
    if (version !== undefined && version !== entry.version) throw sourceChanged();
    if (rangeStart(range, size) < size) throw new StorageError('UNAVAILABLE', 'the store refused a valid range');
    return { entry, body: emptyBody(), offset: rangeStart(range, size), ranged: true };
  }
  const content = output.Body as Readable;
  const part = parseContentRange(output.ContentRange);
  const entry = describe(output, part?.size ?? output.ContentLength);
  if (version !== undefined && version !== entry.version) {
    discard(content);
    throw sourceChanged();
  }
  if (!part && output.$metadata.httpStatusCode === 206) {
    discard(content);
    if (!range) throw new StorageError('CORRUPT', 'the store sends a part of the object without saying which');
    return { ...(await readObject(api, at, { ...call, range: undefined })), ranged: false };
  }
  return { entry, body: bodyOf(content, call.signal), offset: part?.start ?? 0, ranged: !!part, headers };
}

function describe(output: Omit<HeadObjectOutput, 'ArchiveStatus'>, size: number | undefined): Entry {
  return {
    type: 'file',
    size,
    version: versionOf(output.ETag),
    likelyMd5: likelyMd5Of(output.ETag),
    modified: output.LastModified,
    contentType: output.ContentType,
    contentEncoding: output.ContentEncoding || undefined,
    cacheControl: output.CacheControl,
    metadata: decodeMetadata(output.Metadata),
  };
}
