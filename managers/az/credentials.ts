// Who the caller is. The SDK signs with a key and finds the default credentials; a SAS or a token needs none.
import type * as Sdk from '@azure/storage-blob';
import { messageOf, StorageError } from '../../src/core/errors.js';
import { peerError } from '../../src/core/peers.js';
import type { Issuer } from '../common/identity.js';
import { issuerOutage } from '../common/refusals.js';
import type { Settings } from './settings.js';

const SCOPE = 'https://storage.azure.com/.default';
/** A token is renewed this many milliseconds before it expires. */
const MARGIN = 120_000;
const ADVICE = 'run "az login", or set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or option "az.anonymous"';

type Credential = NonNullable<Settings['credential']>;

/** Adds `authorization` to the headers of a request, which have an `x-ms-date`. */
export type Signer = (method: string, url: string, headers: Record<string, string>) => Promise<void>;

export async function loadSdk(): Promise<typeof Sdk> {
  try {
    return await import('@azure/storage-blob');
  } catch (error) {
    throw peerError(error, 'Azure Blob Storage', '@azure/storage-blob');
  }
}

/** The SDK's own signature, without its pipeline, which would cost each request a millisecond and the fast path. */
export function keySigner(account: string, key: string): Signer {
  const last = { sendRequest: async () => ({}) as Sdk.HttpOperationResponse };
  let policy: Sdk.RequestPolicy | undefined;
  return async (method, url, headers) => {
    policy ??= new (await loadSdk()).StorageSharedKeyCredential(account, key).create(last, {
      log() {},
      shouldLog: () => false,
    });
    const view = {
      get: (name: string) => headers[name.toLowerCase()],
      // The SDK would date the request by this machine's clock.
      set: (name: string, value: string) => (headers[name.toLowerCase()] ??= value),
      headersArray: () => Object.entries(headers).map(([name, value]) => ({ name, value })),
    };
    await policy.sendRequest({ method, url, headers: view } as unknown as Sdk.WebResource);
  };
}

/** Gives the `authorization` of `given`, or else of the default credentials. All requests share one token. */
export function tokenIssuer(given: Credential | undefined): Issuer<string> {
  let credential = given;
  let token: Promise<string> | undefined;
  let renewAt = Infinity;
  const renew = async () => {
    renewAt = Infinity;
    credential ??= await defaultCredential();
    const issued = await credential.getToken(SCOPE);
    if (!issued?.token) throw new Error('the credential gave none');
    renewAt = issued.expiresOnTimestamp - MARGIN;
    return `Bearer ${issued.token}`;
  };
  return () => {
    if (!token || Date.now() >= renewAt) token = renew().catch((error) => Promise.reject(tokenError(error)));
    return token;
  };
}

async function defaultCredential(): Promise<Credential> {
  try {
    const { DefaultAzureCredential } = await import('@azure/identity');
    return new DefaultAzureCredential();
  } catch (error) {
    throw peerError(error, 'signing in to Azure with no key or SAS', '@azure/identity');
  }
}

function tokenError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  const action = 'get an Azure access token';
  const outage = issuerOutage(error, (error as { statusCode?: number } | undefined)?.statusCode, action);
  return (
    outage ??
    new StorageError('UNAUTHENTICATED', `cannot ${action} (${messageOf(error).split(/\n|\. /)[0]}); ${ADVICE}`)
  );
}
