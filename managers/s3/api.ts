import type { IncomingMessage } from 'node:http';
import {
  GetObjectCommand,
  HeadBucketCommand,
  HeadObjectCommand,
  S3Client,
  type S3ClientConfig,
} from '@aws-sdk/client-s3';
import { abortable, throwIfAborted } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import { Connections } from '../common/connections.js';
import type { Watch } from '../common/exchange.js';
import { Identity } from '../common/identity.js';
import { discard } from '../common/reply.js';
import { newIssuer } from './credentials.js';
import { type Dialect, dialectOf, serverName } from './dialects.js';
import { storedBytes } from './encoding.js';
import { classify, regionOf, rejectsCredentials, type SdkError, statusOf } from './errors.js';
import type { S3Credentials, S3Options } from './options.js';
import type { Settings } from './settings.js';
import { type PlainRequest, Shortcut } from './shortcut.js';
import {
  type Hooked,
  reportProgress,
  requestHandler,
  type SdkRequest,
  type SendOptions,
  withHeaders,
} from './transport.js';

const REQUESTER_PAYS = { 'x-amz-request-payer': 'requester' };
const QUIET = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';

/** An SDK command whose result is `Output`. */
interface Command<Output> extends Hooked {
  input: object & { Bucket?: string; Key?: string };
  resolveMiddleware(...args: never[]): (args: never) => Promise<{ output: Output }>;
}

type Reading = Pick<SendOptions, 'streamed' | 'received'>;

/** Sends commands to each bucket's own region, and classifies their errors. */
export class Api {
  /** The same for all the endpoints that reach one set of buckets. */
  readonly server: string;
  readonly dialect: Dialect;
  readonly #options: S3Options;
  readonly #settings: Settings;
  readonly #connections: Connections;
  /** None for unsigned requests, or for the caller's own client, which looks after its credentials. */
  readonly #identity: Identity<S3Credentials> | undefined;
  readonly #clients = new Map<string, S3Client>();
  readonly #regions = new Map<string, string>();
  readonly #shortcuts = new Map<string, Shortcut | undefined>();

  constructor(options: S3Options, settings: Settings) {
    this.server = serverName(settings.endpoint, settings.region);
    this.dialect = dialectOf(settings.endpoint);
    this.#options = options;
    this.#settings = settings;
    this.#connections = new Connections({ ...options, ca: settings.ca });
    if (options.anonymous || options.client) return;
    this.#identity = new Identity(() => newIssuer(options, settings, requestHandler(this.#connections)));
  }

  /**
   * Sends a plain request past the SDK, once the way to the bucket is known. Unless its reply is a success, pass that
   * to `send` as `received`, so that errors and redirects are read in one place.
   */
  sendPlain(bucket: string, request: PlainRequest, watch: Watch): Promise<IncomingMessage> | undefined {
    const shortcut = this.#shortcuts.get(bucket);
    if (!shortcut) return undefined;
    if (this.#options.requesterPays) Object.assign(request.headers, REQUESTER_PAYS);
    return this.#identity
      ?.proof(watch.signal)
      .then((credentials) => shortcut.send(request, credentials, watch))
      .catch((error) => Promise.reject(classify(error)));
  }

  async send<Output>(command: Command<Output>, watch: Watch, { streamed, received }: Reading = {}): Promise<Output> {
    if (this.#options.client) reportProgress(command, watch);
    if (this.#options.requesterPays) withHeaders(command, REQUESTER_PAYS);
    const request = () => this.#sendToBucket(command, watch, { streamed });
    const renewing = () => this.#identity?.send(request, rejectsCredentials, watch.signal) ?? request();
    try {
      if (!received) return await renewing();
      // That reply may be to credentials which have been renewed since.
      return await this.#sendToBucket(command, watch, { streamed, received }).catch((error) =>
        rejectsCredentials(error) ? renewing() : Promise.reject(error),
      );
    } catch (error) {
      throwIfAborted(watch.signal);
      throw classify(error);
    }
  }

  /** The client that can sign for a bucket. A signed URL gets no second try, so the region is asked for unless given. */
  async signer(bucket: string, watch: Watch): Promise<S3Client> {
    const { anonymous, client, region } = this.#options;
    if (anonymous) throw new StorageError('UNAUTHENTICATED', 'signing needs credentials, and s3.anonymous is set');
    await this.#identity?.proof(watch.signal);
    if (!client && !region && !this.#regions.has(bucket)) {
      const actual = await this.#askRegion(bucket, watch);
      if (actual) this.#regions.set(bucket, actual);
    }
    return this.#client(this.#regionOf(bucket));
  }

  close(): void {
    this.#connections.close();
  }

  #regionOf(bucket: string): string {
    return this.#regions.get(bucket) ?? this.#settings.region;
  }

  async #sendToBucket<Output>(command: Command<Output>, watch: Watch, reading: Reading): Promise<Output> {
    const { Bucket = '' } = command.input;
    const region = this.#regionOf(Bucket);
    try {
      return await this.#sendExplained(region, command, watch, reading);
    } catch (error) {
      const status = statusOf(error) ?? 0;
      if (this.#options.client || ![301, 307, 400].includes(status)) throw error;
      const mute = status === 301 || !(error as SdkError).Code;
      const actual = regionOf(error) ?? (mute ? await this.#askRegion(Bucket, watch) : undefined);
      // A reply that was handed in may be to a request from before the region was known.
      if (actual === undefined || (actual === region && !reading.received)) throw error;
      this.#regions.set(Bucket, actual);
      this.#shortcuts.delete(Bucket);
      return this.#sendExplained(actual, command, watch, { streamed: reading.streamed });
    }
  }

  /** The refusal of a HEAD has no body, so its reason is asked for with a GET of one byte. */
  async #sendExplained<Output>(region: string, command: Command<Output>, watch: Watch, reading: Reading) {
    try {
      return await this.#sendTo(region, command, watch, reading);
    } catch (error) {
      const status = statusOf(error);
      if (!(command instanceof HeadObjectCommand) || (status !== 400 && status !== 403)) throw error;
      const get = new GetObjectCommand({ ...command.input, Range: 'bytes=0-0' });
      if (this.#options.requesterPays) withHeaders(get, REQUESTER_PAYS);
      await this.#sendTo(region, get, watch, { streamed: true }).then(
        ({ Body }) => discard(storedBytes(Body, {})),
        (reason) => statusOf(reason) === status && Promise.reject(reason),
      );
      // The cause has passed, as when the SDK has set its clock by the first reply.
      return this.#sendTo<Output>(region, command, watch, reading);
    }
  }

  /** S3 names the region even to a caller whom it refuses. */
  #askRegion(Bucket: string, watch: Watch): Promise<string | undefined> {
    const asked = this.#sendTo(this.#regionOf(Bucket), new HeadBucketCommand({ Bucket }), watch, {});
    return asked.then(({ BucketRegion }) => BucketRegion, regionOf);
  }

  #sendTo<Output>(region: string, command: Command<Output>, watch: Watch, reading: Reading): Promise<Output> {
    const client = this.#client(region);
    const { Bucket = '', Key } = command.input;
    const onSuccess = (request: SdkRequest) => {
      if (!this.#shortcuts.get(Bucket))
        this.#shortcuts.set(Bucket, Shortcut.after(request, Key, client, this.#connections));
    };
    const { signal: abortSignal, borrows } = watch;
    const options: SendOptions = {
      abortSignal,
      borrows,
      touch: () => watch.touch(),
      sent: watch.sent,
      onSuccess,
      ...reading,
    };
    // The search for credentials takes no signal.
    return abortable(client.send(command as never, options) as Promise<Output>, watch.signal);
  }

  #client(region: string): S3Client {
    let client = (this.#options.client as S3Client | undefined) ?? this.#clients.get(region);
    if (!client) {
      const { endpoint, forcePathStyle, profile } = this.#settings;
      client = quietly({
        region,
        endpoint,
        ignoreConfiguredEndpointUrls: true,
        forcePathStyle,
        profile,
        ...signingAs(this.#identity),
        requestHandler: requestHandler(this.#connections),
        maxAttempts: 1,
        retryMode: 'standard',
        defaultsMode: 'standard',
        expectContinueHeader: false,
        requestChecksumCalculation: 'WHEN_REQUIRED',
        responseChecksumValidation: 'WHEN_REQUIRED',
      });
      this.#clients.set(region, client);
    }
    return client;
  }
}

function signingAs(identity: Identity<S3Credentials> | undefined): S3ClientConfig {
  // `memoized` keeps the SDK from holding on to credentials that have been replaced.
  if (identity) return { credentials: Object.assign(() => identity.issuer(), { memoized: true }) };
  return { credentials: { accessKeyId: '', secretAccessKey: '' }, signer: { sign: async (request) => request } };
}

/** Makes a client without the SDK's notice about Node 20, which only this variable turns off. */
function quietly(config: S3ClientConfig): S3Client {
  const before = process.env[QUIET];
  process.env[QUIET] = 'true';
  try {
    return new S3Client(config);
  } finally {
    if (before === undefined) delete process.env[QUIET];
    else process.env[QUIET] = before;
  }
}
