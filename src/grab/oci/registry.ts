import { hasCode, StorageError } from '../../core/errors.js';
import { type CallOptions, MIB } from '../../core/options.js';
import { matchCredential, withoutCredentials } from '../credentials.js';
import { layered } from '../options.js';
import type { Job, OciOptions } from '../types.js';
import { dockerAuth } from './docker-config.js';
import { parseObject, textOf } from './json.js';
import type { Reference } from './reference.js';

type Auth = OciOptions['auth'];

/** One repository of a registry, and the authorization that it has asked for. */
export class Registry {
  readonly #base: string;
  /** Requests that are refused together share one renewal. */
  #authorization: Promise<Auth> = Promise.resolve(undefined);
  #login: Promise<Auth> | undefined;
  /** Why Docker's credentials could not be had. A public repository does without them. */
  #loginFailure: unknown;

  constructor(
    private readonly job: Job,
    private readonly reference: Reference,
  ) {
    this.#base = `${job.options.oci?.plainHttp ? 'http' : 'https'}://${reference.registry}`;
  }

  /**
   * Makes a request for a path in the repository, and again with new authorization when that is asked for.
   * A second refusal is final unless `progress` has grown since the first, as when a token expires during a download.
   */
  async request<T>(path: string, send: (url: string, call: CallOptions) => Promise<T>, progress = () => 0): Promise<T> {
    const url = `${this.#base}/v2/${this.reference.repository}/${path}`;
    for (let renewedAt: number | undefined; ; renewedAt = progress()) {
      const used = this.#authorization;
      const auth = await used;
      try {
        return await send(url, layered(this.job.call, { http: { auth } }));
      } catch (error) {
        if (!hasCode(error, 'UNAUTHENTICATED') || error.challenge === undefined) throw error;
        if (renewedAt === progress()) throw await this.#refusal();
        if (used === this.#authorization) this.#authorization = this.#answer(error.challenge);
      }
    }
  }

  async #answer(challenge: string): Promise<Auth> {
    this.#login ??= this.#findLogin();
    const login = await this.#login;
    const bearer = /(?:^|,)\s*bearer\s+(.*)/is.exec(challenge)?.[1];
    if (bearer === undefined || (login && 'token' in login)) return login;

    const { job } = this;
    const url = this.#tokenUrl(parametersOf(bearer));
    const call = layered(withoutCredentials(job.call), { http: { auth: login }, limits: { download: MIB } });
    const reply = await job.fs.download(url, { ...call, onProgress() {} }).catch(async (error) => {
      // A certificate that is not trusted has a cause, and says more than we could.
      throw hasCode(error, 'UNAUTHENTICATED') && error.cause === undefined ? await this.#refusal() : error;
    });
    const answer = parseObject(reply);
    const token = textOf(answer?.token) ?? textOf(answer?.access_token);
    if (!token) throw new StorageError('CORRUPT', "the registry's token service answered with no token");
    return { token };
  }

  #tokenUrl({ realm = '', service, scope }: Record<string, string | undefined>): string {
    const url = URL.canParse(realm) ? new URL(realm) : undefined;
    if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && this.job.options.oci?.plainHttp))) {
      throw new StorageError('UNAUTHENTICATED', 'the registry names a token service that is no HTTPS URL');
    }
    if (service !== undefined) url.searchParams.set('service', service);
    // A gateway may know the repository by another name than ours.
    const scopes = scope?.match(/\S+/g) ?? [`repository:${this.reference.repository}:pull`];
    url.searchParams.delete('scope');
    for (const each of scopes) url.searchParams.append('scope', each);
    return url.href;
  }

  async #findLogin(): Promise<Auth> {
    const { job, reference } = this;
    const url = new URL(`${this.#base}/${reference.repository}`);
    const given = job.options.oci?.auth ?? matchCredential(job.options.credentials, url) ?? job.call.http?.auth;
    try {
      return given ?? (await dockerAuth(job, reference.registry));
    } catch (error) {
      this.#loginFailure = error;
      return undefined;
    }
  }

  async #refusal(): Promise<unknown> {
    const reason = (await this.#login)
      ? 'the registry refuses the credentials, or has no such repository'
      : 'the registry asks for credentials, or has no such repository; run "docker login", or give oci.auth';
    return this.#loginFailure ?? new StorageError('UNAUTHENTICATED', reason);
  }
}

function parametersOf(challenge: string): Record<string, string | undefined> {
  const pairs = [...challenge.matchAll(/(\w+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g)];
  // A challenge of another scheme may follow, with the same names.
  return Object.fromEntries(
    pairs.reverse().map(([, name = '', quoted, bare]) => [name.toLowerCase(), quoted?.replace(/\\(.)/g, '$1') ?? bare]),
  );
}
