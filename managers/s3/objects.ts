import type { IncomingMessage } from 'node:http';
import {
  GetObjectCommand,
  HeadObjectCommand,
  type ObjectCannedACL,
  PutObjectCommand,
  type StorageClass,
} from '@aws-sdk/client-s3';
import { ifFound, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Entry, ReadCall, Reply, WriteCall } from '../../src/core/manager.js';
import { fromHeaders, toHeaders, versionOf } from '../common/content-headers.js';
import { parseContentRange, pastTheEnd, rangeHeader } from '../common/content-range.js';
import { sourceChanged } from '../common/refusals.js';
import { contentOf, discard, headersOf, readWhole } from '../common/reply.js';
import { encodeTags } from '../common/tags.js';
import type { Api } from './api.js';
import { asStored, storedBytes, storedEncoding } from './encoding.js';
import { hasS3Code } from './errors.js';
import { decodeMetadata, encodeMetadata, METADATA_PREFIX } from './metadata.js';
import { keyOf } from './names.js';
import type { S3Options } from './options.js';
import { getTags } from './tags.js';
import { acceptingGzip, replyHeaders, verified } from './transport.js';

type Headers = Record<string, string>;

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
export function creation({
  attributes,
  stamp,
  native,
  options = {},
}: Pick<WriteCall<S3Options>, 'attributes' | 'stamp' | 'native' | 'options'>) {
  const { encryption } = options;
  return {
    ...native,
    ContentType: attributes.contentType,
    ContentEncoding: attributes.contentEncoding,
    CacheControl: attributes.cacheControl,
    ContentDisposition: attributes.contentDisposition,
    ContentLanguage: attributes.contentLanguage,
    Expires: attributes.expires,
    Metadata: encodeMetadata(attributes.metadata, stamp),
    Tagging: encodeTags(attributes.tags),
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

/** The headers of an object as it is stored. */
export async function headObject(api: Api, at: Location, call: Call<S3Options>): Promise<Headers> {
  if (at.path === '') throw new StorageError('NOT_FOUND', 'no such object');
  const head = async (acceptsGzip: boolean) => {
    const command = new HeadObjectCommand({ ...keyOf(at), ...customerKey(call.options) });
    const headers = replyHeaders(acceptsGzip ? acceptingGzip(command) : command);
    await api.send(command, call);
    return { headers };
  };
  return (await asStored(head)).headers;
}

/** Without its tags. */
export async function statObject(api: Api, at: Location, call: Call<S3Options>): Promise<Entry> {
  return describe(await headObject(api, at, call));
}

export async function withTags(api: Api, at: Location, entry: Entry, call: Call<S3Options>): Promise<Entry> {
  if (!entry.unseen?.tags) return entry;
  return { ...entry, tags: await getTags(api, keyOf(at), call), unseen: { native: entry.unseen.native } };
}

export function findObject(api: Api, at: Location, call: Call<S3Options>): Promise<Entry | undefined> {
  return ifFound(statObject(api, at, call));
}

export async function readObject(api: Api, at: Location, call: ReadCall<S3Options>): Promise<Reply> {
  const { range, version } = call;
  const reply = await asStored((acceptsGzip) => get(api, at, call, acceptsGzip)).catch((error) => {
    if (!hasS3Code(error, 'InvalidRange')) throw error;
  });
  if (!reply) return pastTheEnd(await statObject(api, at, call), call);
  const { status, headers, content } = reply;
  const part = parseContentRange(headers['content-range']);
  const entry = describe(headers, part?.size);
  if (version !== undefined && version !== entry.version) {
    discard(content);
    throw sourceChanged();
  }
  if (!part && status === 206) {
    discard(content);
    if (!range) throw new StorageError('CORRUPT', 'the store sends a part of the object without saying which');
    return { ...(await readObject(api, at, { ...call, range: undefined })), ranged: false };
  }
  return { entry, body: contentOf(content, call.signal), offset: part?.start ?? 0, ranged: !!part, headers };
}

async function get(api: Api, at: Location, call: ReadCall<S3Options>, acceptsGzip: boolean) {
  const { Bucket, Key } = keyOf(at);
  const Range = call.range && rangeHeader(call.range);
  const isPlain = !acceptsGzip && call.options?.encryption?.type !== 'customer';
  const received = isPlain
    ? await api.sendPlain(Bucket, { method: 'GET', key: Key, headers: { range: Range } }, call)
    : undefined;
  if (isSuccess(received)) return { status: received.statusCode, headers: headersOf(received), content: received };
  const command = new GetObjectCommand({ Bucket, Key, Range, ...customerKey(call.options) });
  const headers = replyHeaders(acceptsGzip ? acceptingGzip(command) : command);
  const { $metadata, Body } = await api.send(command, call, { streamed: true, received });
  return { status: $metadata.httpStatusCode, headers, content: storedBytes(Body, headers) };
}

/** Writes a whole object, and returns its ETag. */
export async function putObject(
  api: Api,
  at: Location,
  data: Uint8Array,
  call: WriteCall<S3Options>,
  conditions: object,
) {
  const { Bucket, Key } = keyOf(at);
  const { metadata, tags } = call.attributes;
  const { encryption, storageClass, acl, checksumAlgorithm } = call.options ?? {};
  const extras = [
    encryption,
    storageClass,
    acl,
    checksumAlgorithm,
    metadata,
    tags,
    call.native,
    ...Object.values(conditions),
  ];
  const stamp = Object.entries(encodeMetadata({}, call.stamp)).map(([name, value]) => [METADATA_PREFIX + name, value]);
  const headers = {
    'content-type': 'application/octet-stream',
    ...toHeaders(call.attributes),
    ...Object.fromEntries(stamp),
  };
  const received = extras.every((extra) => extra === undefined)
    ? await api.sendPlain(Bucket, { method: 'PUT', key: Key, headers, body: data }, call)
    : undefined;
  if (isSuccess(received)) return readWhole(received, call).then(() => received.headers.etag);
  const fields = { Bucket, Key, ...creation(call), Body: data, ContentLength: data.length };
  return (await api.send(verified(new PutObjectCommand({ ...fields, ...conditions })), call, { received })).ETag;
}

function isSuccess(reply: IncomingMessage | undefined): reply is IncomingMessage & { statusCode: 200 | 206 } {
  return reply?.statusCode === 200 || reply?.statusCode === 206;
}

/** `size` is that of the whole object, where the reply holds only a part. */
export function describe(headers: Record<string, string>, size?: number): Entry {
  const { etag, 'content-length': length, 'last-modified': modified } = headers;
  const metadata = Object.entries(headers)
    .filter(([name]) => name.startsWith(METADATA_PREFIX))
    .map(([name, value]) => [name.slice(METADATA_PREFIX.length), value]);
  const { 'x-amz-storage-class': storageClass = 'STANDARD', 'x-amz-website-redirect-location': redirect } = headers;
  const hasTags = Number(headers['x-amz-tagging-count']) > 0;
  const hidesMd5 =
    headers['x-amz-server-side-encryption']?.startsWith('aws:kms') ||
    'x-amz-server-side-encryption-customer-algorithm' in headers;
  return {
    type: 'file',
    size: size ?? (length === undefined ? undefined : Number(length)),
    version: versionOf(etag),
    likelyMd5: hidesMd5 ? undefined : likelyMd5Of(etag),
    modified: modified && !Number.isNaN(Date.parse(modified)) ? new Date(modified) : undefined,
    ...fromHeaders({ ...headers, 'content-encoding': storedEncoding(headers) }),
    ...(storageClass !== 'STANDARD' && { storageClass }),
    ...((redirect || hasTags) && {
      unseen: { tags: hasTags, native: redirect ? { WebsiteRedirectLocation: redirect } : undefined },
    }),
    ...decodeMetadata(Object.fromEntries(metadata)),
  };
}
