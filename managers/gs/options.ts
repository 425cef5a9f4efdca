import {
  boolean,
  callback,
  either,
  isRecord,
  object,
  oneOf,
  rule,
  type SchemaOf,
  text,
} from '../../src/core/schema.js';
import { customerKey } from '../common/customer-key.js';
import { type NetworkOptions, networkSchema } from '../common/network-options.js';

/** The options that say who the caller is. They exclude each other. */
export const IDENTITIES = ['keyFile', 'credentials', 'token', 'client', 'anonymous'] as const;

/** Options for `gs://` URLs. With no identity given, Google's default credentials are used. */
export interface GsOptions extends NetworkOptions {
  /** Such as `http://localhost:4443`. Default: `STORAGE_EMULATOR_HOST`, or Google's service. */
  endpoint?: string;
  /** The path of a JSON file of credentials, such as a service account's key. */
  keyFile?: string;
  /** The parsed content of such a file. */
  credentials?: object;
  /** An OAuth access token, or a function that is asked for one before each request. */
  token?: string | (() => string | Promise<string>);
  /** `true` sends no credentials. `false` sends the default ones even to an endpoint that is not Google's. */
  anonymous?: boolean;
  /** A `Storage` of `@google-cloud/storage`, whose endpoint and credentials are used. */
  client?: object;
  /** The project that `requesterPays` bills, and whose buckets are listed and made. */
  projectId?: string;
  /** Where `createBucket` puts a bucket, such as `europe-west1`. Default: Google's, which is `US`. */
  location?: string;
  /** Accept the charges of a requester-pays bucket. Needs `projectId`. */
  requesterPays?: boolean;
  /** A customer-supplied AES-256 key: 32 bytes, or their base64. */
  encryptionKey?: string | Uint8Array;
  /** The Cloud KMS key for new objects: `projects/…/cryptoKeys/…`. */
  kmsKeyName?: string;
  /** The class of new objects. Default: the bucket's. */
  storageClass?: 'STANDARD' | 'NEARLINE' | 'COLDLINE' | 'ARCHIVE';
  /**
   * Whether a large object goes up as temporary objects, side by side, that are then composed. It then has no MD5.
   * Default: where the bucket's settings show that it is safe. `true` skips that check.
   */
  parallelUpload?: boolean;
}

declare module '../../src/core/options.js' {
  interface StoreOptions {
    gs?: GsOptions;
  }
}

export const gsSchema: SchemaOf<GsOptions> = {
  ...networkSchema,
  endpoint: text,
  keyFile: text,
  credentials: object,
  token: either(text, callback),
  anonymous: boolean,
  client: rule('a Storage of @google-cloud/storage', (value) => isRecord(value) && typeof value.bucket === 'function'),
  projectId: text,
  location: text,
  requesterPays: boolean,
  encryptionKey: customerKey,
  kmsKeyName: text,
  storageClass: oneOf('STANDARD', 'NEARLINE', 'COLDLINE', 'ARCHIVE'),
  parallelUpload: boolean,
};
