import { GetObjectCommand, PutObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import { abortable } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, SignedForm, SignTerms } from '../../src/core/manager.js';
import { toHeaders } from '../common/content-headers.js';
import { checkExpiry } from '../common/refusals.js';
import type { Api } from './api.js';
import { classify } from './errors.js';
import { keyOf } from './names.js';
import { creation, customerKey } from './objects.js';
import type { S3Options } from './options.js';
import { ALGORITHM, hmac, signingKey, signingTime } from './shortcut.js';
import { withoutChecksums } from './transport.js';

type SignCall = Call<S3Options> & SignTerms;

export async function signUrl(api: Api, at: Location, call: SignCall & { method: 'GET' | 'PUT' }): Promise<string> {
  const { method, expiresIn, contentType, contentDisposition, options } = call;
  const name = { ...keyOf(at), RequestPayer: options.requesterPays ? ('requester' as const) : undefined };
  const attributes = { contentType, contentDisposition };
  const replyWith = { ResponseContentType: contentType, ResponseContentDisposition: contentDisposition };
  const command =
    method === 'GET'
      ? new GetObjectCommand({ ...name, ...customerKey(options), ...replyWith })
      : new PutObjectCommand({ ...name, ...creation({ attributes, options }), ChecksumAlgorithm: undefined });
  // The SDK leaves Content-Type unsigned unless it is told otherwise.
  const signableHeaders = new Set(contentType === undefined ? [] : ['content-type']);
  return withSigner(api, at, call, (client) => presign(client, command, { expiresIn, signableHeaders }));
}

/** A POST policy that holds the sender to every field. */
export async function signForm(api: Api, at: Location, call: SignCall & { maxSize?: number }): Promise<SignedForm> {
  const { Bucket, Key } = keyOf(at);
  const { expiresIn, contentType, contentDisposition, maxSize, options } = call;
  const asked = { key: Key, ...toHeaders({ contentType, contentDisposition }), ...fieldsFor(options) };
  return withSigner(api, at, call, async (client) => {
    // The SDK knows where the bucket is. Its address is that of any key, less the key.
    const { origin, pathname } = new URL(await presign(client, new GetObjectCommand({ Bucket, Key: 'k' }), {}));
    const { accessKeyId, secretAccessKey, sessionToken } = await client.config.credentials();
    const now = Date.now() + client.config.systemClockOffset;
    const time = signingTime(now);
    const scope = `${time.slice(0, 8)}/${await client.config.region()}/s3/aws4_request`;
    const proof = {
      'x-amz-algorithm': ALGORITHM,
      'x-amz-credential': `${accessKeyId}/${scope}`,
      'x-amz-date': time,
      'x-amz-security-token': sessionToken || undefined,
    };
    const fields = Object.entries({ ...asked, ...proof }).filter(([, value]) => value !== undefined);
    const conditions = [
      { bucket: Bucket },
      ...fields.map(([name, value]) => ({ [name]: value })),
      ...(maxSize === undefined ? [] : [['content-length-range', 0, maxSize]]),
    ];
    const expiration = new Date(now + expiresIn * 1000).toISOString().replace(/\.\d+/, '');
    const policy = Buffer.from(JSON.stringify({ expiration, conditions })).toString('base64');
    const signature = hmac(signingKey(secretAccessKey, scope), policy).toString('hex');
    const signed = { ...Object.fromEntries(fields), policy, 'x-amz-signature': signature };
    return { url: origin + pathname.slice(0, -1), fields: signed as SignedForm['fields'] };
  });
}

/** What the store's options set on every object that is written. */
function fieldsFor(options: S3Options) {
  if (options.encryption?.type === 'customer') {
    throw new StorageError('UNSUPPORTED', 'a form would show the customer key of "s3.encryption" to its sender');
  }
  const made = creation({ attributes: {}, options });
  return {
    acl: made.ACL,
    'x-amz-storage-class': made.StorageClass,
    'x-amz-server-side-encryption': made.ServerSideEncryption,
    'x-amz-server-side-encryption-aws-kms-key-id': made.SSEKMSKeyId,
    'x-amz-server-side-encryption-bucket-key-enabled': made.BucketKeyEnabled?.toString(),
    'x-amz-request-payer': options.requesterPays ? 'requester' : undefined,
  };
}

async function withSigner<T>(api: Api, at: Location, call: SignCall, sign: (client: S3Client) => Promise<T>) {
  checkExpiry(call);
  const client = await api.signer(at.authority, call);
  return abortable(sign(client), call.signal).catch((error) => Promise.reject(classify(error)));
}

async function presign(
  client: S3Client,
  command: GetObjectCommand | PutObjectCommand,
  settings: { expiresIn?: number; signableHeaders?: Set<string> },
): Promise<string> {
  const { getSignedUrl } = await import('@aws-sdk/s3-request-presigner');
  return getSignedUrl(client, withoutChecksums(command) as GetObjectCommand, settings);
}
