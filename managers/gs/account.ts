import { readFile } from 'node:fs/promises';
import { asStorageError, StorageError } from '../../src/core/errors.js';
import { isRecord } from '../../src/core/schema.js';
import { Identity, type Issuer, soleIdentity } from '../common/identity.js';
import { type Endpoint, resolveEndpoint } from './endpoint.js';
import { credentialsError, statusOf } from './errors.js';
import { type GsOptions, IDENTITIES } from './options.js';

/** What we use of the SDK's `GoogleAuth`. */
interface Auth {
  useJWTAccessWithScope?: boolean;
  sign(...args: unknown[]): Promise<string>;
  /** A plain object in SDK 7, and `Headers` in 8 and 9. */
  getRequestHeaders(): Promise<Record<string, string> | Iterable<[string, string]>>;
}

/** What we use of the SDK's `Storage`. It has `authClient` up to version 8, and `storageTransport` from 9. */
export interface Sdk {
  apiEndpoint: string;
  customEndpoint?: boolean;
  useAuthWithCustomEndpoint?: boolean;
  authClient?: Auth;
  storageTransport?: { authClient: Auth };
  bucket(name: string): { file(name: string): SdkFile };
}

export interface SdkFile {
  getSignedUrl(config: object): Promise<[string]>;
  generateSignedPostPolicyV4(config: object): Promise<[{ fields: Record<string, string> }]>;
}

const authOf = (sdk: Sdk) => (sdk.storageTransport?.authClient ?? sdk.authClient) as Auth;

/** The same SDK, but it tells `onFailure` why a signature could not be had. Its own error keeps only the message. */
export function watchingSignatures(sdk: Sdk, onFailure: (error: unknown) => void): Sdk {
  const auth = authOf(sdk);
  const sign = (...args: unknown[]) =>
    auth.sign(...args).catch((error) => {
      onFailure(error);
      throw error;
    });
  const authClient = new Proxy(auth, { get: (_, name) => (name === 'sign' ? sign : bound(auth, name)) });
  const over = (base: object, fields: object) => Object.assign(Object.create(base), fields);
  const { storageTransport } = sdk;
  return over(sdk, storageTransport ? { storageTransport: over(storageTransport, { authClient }) } : { authClient });
}

function bound(target: object, name: string | symbol): unknown {
  const value = Reflect.get(target, name);
  return typeof value === 'function' ? value.bind(target) : value;
}

/** Where requests go, and in whose name. The SDK is loaded only if it has credentials to find or use. */
export class Account {
  readonly endpoint: Endpoint;
  readonly anonymous: boolean;
  readonly #options: GsOptions;
  readonly #identity = new Identity(() => this.#newIssuer());
  #sdk: Promise<Sdk> | undefined;

  constructor(options: GsOptions) {
    const client = options.client as Sdk | undefined;
    const given = soleIdentity('gs', options, IDENTITIES);
    this.#options = options;
    this.endpoint = resolveEndpoint(options.endpoint ?? client?.apiEndpoint);
    const identified = client
      ? client.useAuthWithCustomEndpoint || (!client.customEndpoint && options.endpoint === undefined)
      : given !== undefined;
    this.anonymous = options.anonymous ?? !(identified || this.endpoint.isGoogle);
  }

  /** Sends a request, giving it the headers that say who the caller is. */
  send<T>(request: (headers: Record<string, string>) => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.anonymous ? request({}) : this.#identity.send(request, (error) => statusOf(error) === 401, signal);
  }

  /** `undefined` for a caller who has no credentials that could sign. */
  async signer(): Promise<Sdk | undefined> {
    const { anonymous, token, client } = this.#options;
    return anonymous || token || (this.anonymous && !client) ? undefined : this.#load();
  }

  /** The project whose buckets are meant: the one that is named, or else that of the service account. */
  async project({ projectId }: GsOptions): Promise<string> {
    const { env } = process;
    const named = projectId ?? env.GOOGLE_CLOUD_PROJECT;
    if (named) return named;
    const { credentials, token, client } = this.#options;
    const usesDefault = !(this.anonymous || credentials || token || client);
    const keyFile = this.#options.keyFile ?? (usesDefault ? env.GOOGLE_APPLICATION_CREDENTIALS : undefined);
    const key: { project_id?: string } | undefined = keyFile ? await readKeyFile(keyFile) : credentials;
    if (key?.project_id) return key.project_id;
    const advice = 'give "gs.projectId" (--project), or set GOOGLE_CLOUD_PROJECT';
    throw new StorageError('INVALID_ARGUMENT', `buckets belong to a project; ${advice}`);
  }

  /** The SDK holds on to its token, and to a request for one, so each issuer has an SDK of its own. */
  #newIssuer(): Issuer<Record<string, string>> {
    const { token } = this.#options;
    this.#sdk = undefined;
    return () => (token ? bearer(token) : this.#sdkHeaders());
  }

  async #sdkHeaders(): Promise<Record<string, string>> {
    try {
      const headers = await authOf(await this.#load()).getRequestHeaders();
      const entries = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
      return Object.fromEntries(entries.map(([name, value]) => [name.toLowerCase(), value]));
    } catch (error) {
      throw credentialsError(error, 'get a Google access token');
    }
  }

  #load(): Promise<Sdk> {
    this.#sdk ??= createSdk(this.#options, this.endpoint).catch((error) => {
      this.#sdk = undefined;
      throw error;
    });
    return this.#sdk;
  }
}

async function bearer(token: NonNullable<GsOptions['token']>): Promise<Record<string, string>> {
  let value: unknown;
  try {
    value = typeof token === 'string' ? token : await token();
  } catch (error) {
    throw asStorageError(error, 'the function in option "gs.token" failed');
  }
  if (typeof value === 'string' && value.trim()) return { authorization: `Bearer ${value.trim()}` };
  throw new StorageError('INVALID_ARGUMENT', 'option "gs.token" must give a string that is not empty');
}

async function createSdk({ client, keyFile, credentials, projectId }: GsOptions, endpoint: Endpoint): Promise<Sdk> {
  if (client) return client as Sdk;
  const key = keyFile === undefined ? credentials : await readKeyFile(keyFile);
  const { Storage } = await import('@google-cloud/storage');
  // Objects need no project, but an SDK that has none runs gcloud and asks the network for one.
  const sdk = new Storage({ credentials: key, projectId: projectId ?? '-' }) as unknown as Sdk;
  // For another server, a service account signs its own token, so that Google's issuer need not be in reach.
  if (!endpoint.isGoogle) authOf(sdk).useJWTAccessWithScope = true;
  return sdk;
}

/** The SDK would take a file that is not JSON for a bare key, and fail later with a riddle. */
async function readKeyFile(path: string): Promise<object> {
  const fail = (why: string) => new StorageError('UNAUTHENTICATED', `the key file ${JSON.stringify(path)} ${why}`);
  if (path.includes('PRIVATE KEY') || path.trimStart().startsWith('{')) {
    throw new StorageError(
      'INVALID_ARGUMENT',
      'option "gs.keyFile" takes a path; give a key itself as "gs.credentials"',
    );
  }
  let key: unknown;
  try {
    key = JSON.parse((await readFile(path, 'utf8')).trim());
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw fail(`cannot be read (${(error as NodeJS.ErrnoException).code})`);
  }
  if (!isRecord(key)) throw fail('does not hold a JSON object');
  return key;
}
