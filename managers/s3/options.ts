import { GIB, MIB } from '../../src/core/options.js';
import {
  boolean,
  callback,
  date,
  either,
  group,
  integer,
  isRecord,
  oneOf,
  rule,
  type SchemaOf,
  string,
} from '../../src/core/schema.js';
import { customerKey } from '../common/customer-key.js';
import { endpointRule, type NetworkOptions, networkSchema } from '../common/network-options.js';

/** An access key, as the AWS SDK's credential providers give it. */
export interface S3Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}

/** Who holds the key: S3, KMS, or the caller, who must then give it (32 bytes, or their base64) to read as well. */
export type S3Encryption =
  | { type: 's3' }
  | { type: 'kms'; keyId?: string; bucketKey?: boolean }
  | { type: 'customer'; key: string | Uint8Array };

const CHECKSUM_ALGORITHMS = ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'] as const;

/** Options for `s3://`. */
export interface S3Options extends NetworkOptions {
  /** The URL of a compatible store. Default: `AWS_ENDPOINT_URL_S3`, `AWS_ENDPOINT_URL` or the profile's; else AWS. */
  endpoint?: string;
  /** Where to try first: each bucket's own region is discovered. Default: the environment's, or `us-east-1`. */
  region?: string;
  /** Default: the AWS SDK's chain (environment, `~/.aws`, SSO, container and instance roles). */
  credentials?: S3Credentials | (() => Promise<S3Credentials>);
  /** A profile of `~/.aws`. */
  profile?: string;
  /** For a profile with `mfa_serial`: the device's code, or a function that is asked for one at each sign-in. */
  mfaCode?: string | ((device: string) => Promise<string>);
  /** Accept the charges of a requester-pays bucket. */
  requesterPays?: boolean;
  /** Send unsigned requests, for public buckets. */
  anonymous?: boolean;
  /** Name the bucket in the path and not in the host. Default: true with an endpoint. */
  forcePathStyle?: boolean;
  /** An `S3Client` to use as it is, in place of all the options that say where and how to connect. */
  client?: { send(command: never): unknown; config: object };
  /** For what is written, such as `STANDARD_IA`. */
  storageClass?: string;
  /** A canned ACL for what is written, such as `bucket-owner-full-control`. */
  acl?: string;
  /** Default: the bucket's own. */
  encryption?: S3Encryption;
  /** A checksum for S3 to verify and keep with what is written, besides the MD5 that is always verified. */
  checksumAlgorithm?: (typeof CHECKSUM_ALGORITHMS)[number];
  /** Larger objects are copied in parts. Default: 1 GiB. */
  maxCopySize?: number;
}

declare module '../../src/core/options.js' {
  interface StoreOptions {
    s3?: S3Options;
  }
}

function isEncryption(value: unknown): boolean {
  if (!isRecord(value) || value.type === undefined) return false;
  const namesKms = value.keyId !== undefined || value.bucketKey !== undefined;
  return (value.type === 'customer') === (value.key !== undefined) && (value.type === 'kms' || !namesKms);
}

export const s3Schema: SchemaOf<S3Options> = {
  ...networkSchema,
  endpoint: endpointRule,
  region: rule('the name of a region', (value) => typeof value === 'string' && /^[\w-]+$/.test(value)),
  // Other fields are let through, since the SDK's providers add their own.
  credentials: either(
    rule(
      '{ accessKeyId, secretAccessKey, sessionToken?, expiration? }',
      (value) =>
        isRecord(value) &&
        [value.accessKeyId, value.secretAccessKey, value.sessionToken ?? ''].every(string.accepts) &&
        (value.expiration === undefined || date.accepts(value.expiration)),
    ),
    callback,
  ),
  profile: string,
  mfaCode: either(string, callback),
  requesterPays: boolean,
  anonymous: boolean,
  forcePathStyle: boolean,
  client: rule('an S3Client', (value) => isRecord(value) && callback.accepts(value.send) && isRecord(value.config)),
  storageClass: string,
  acl: string,
  encryption: {
    ...group({ type: oneOf('s3', 'kms', 'customer'), keyId: string, bucketKey: boolean, key: customerKey }),
    expected: '{ type: "s3" }, { type: "kms", keyId?, bucketKey? } or { type: "customer", key }',
    accepts: isEncryption,
  },
  checksumAlgorithm: oneOf(...CHECKSUM_ALGORITHMS),
  maxCopySize: integer(5 * MIB, 5 * GIB),
};
