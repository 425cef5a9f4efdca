import { boolean, callback, isRecord, oneOf, rule, type SchemaOf, string, text } from '../../src/core/schema.js';
import { endpointRule, type NetworkOptions, networkSchema } from '../common/network-options.js';

const TIERS = ['Hot', 'Cool', 'Cold', 'Archive'] as const;

/** The options that say who the caller is. They exclude each other. */
export const IDENTITIES = ['connectionString', 'key', 'sas', 'credential', 'client', 'anonymous'] as const;

/** Options for `az://` URLs. What is left out comes from `AZURE_STORAGE_*`, and then from Azure's default credentials. */
export interface AzOptions extends Pick<NetworkOptions, 'proxy' | 'ca'> {
  /** Names the account and its key or SAS, as the Azure portal gives it. */
  connectionString?: string;
  /** The storage account. */
  account?: string;
  /** One of the account's keys, in base64. */
  key?: string;
  /** A shared access signature: the query of a signed URL, with or without its `?`. */
  sas?: string;
  /** A `TokenCredential`, such as those of `@azure/identity`. */
  credential?: { getToken(scope: string): Promise<{ token: string; expiresOnTimestamp: number } | null> };
  /** Such as `http://127.0.0.1:10000/devstoreaccount1`. Default: `https://ACCOUNT.blob.core.windows.net`. */
  endpoint?: string;
  /** `true` sends no credentials. `false` sends the default ones even to an endpoint that is not Azure's. */
  anonymous?: boolean;
  /** A `BlobServiceClient` of `@azure/storage-blob`, whose endpoint and credentials are used. */
  client?: { url: string; credential: object };
  /** The access tier of new blobs. Default: the account's. */
  tier?: (typeof TIERS)[number];
}

declare module '../../src/core/options.js' {
  interface StoreOptions {
    az?: AzOptions;
  }
}

export const azSchema: SchemaOf<AzOptions> = {
  proxy: networkSchema.proxy,
  ca: networkSchema.ca,
  connectionString: text,
  account: text,
  key: text,
  sas: text,
  credential: rule('a TokenCredential', (value) => isRecord(value) && callback.accepts(value.getToken)),
  endpoint: endpointRule,
  anonymous: boolean,
  client: rule(
    'a BlobServiceClient',
    (value) => isRecord(value) && string.accepts(value.url) && callback.accepts(value.getContainerClient),
  ),
  tier: oneOf(...TIERS),
};
