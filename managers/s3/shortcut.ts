import { createHmac, hash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { S3Client } from '@aws-sdk/client-s3';
import type { Connections } from '../common/connections.js';
import type { Watch } from '../common/exchange.js';
import { uriEncode } from '../common/urls.js';
import type { S3Credentials } from './options.js';
import { type SdkRequest, serverOf } from './transport.js';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
const NO_PAYLOAD = hash('sha256', '');
const SIGNED_REGION = new RegExp(`^${ALGORITHM} Credential=[^ ]*/\\d{8}/([^/ ]+)/s3/aws4_request`);

/** A GET or PUT of one key that needs nothing but these headers, whose names are in lower case. */
export interface PlainRequest {
  method: 'GET' | 'PUT';
  key: string;
  headers: Record<string, string | undefined>;
  body?: Uint8Array;
}

/**
 * Sends plain requests for one bucket to where the SDK sent an earlier one, signed as that was.
 * The SDK spends over a millisecond on each request, which is more than all the rest of a small file's copy.
 */
export class Shortcut {
  #signingKey = { madeFrom: '', key: Buffer.alloc(0) as Buffer };

  private constructor(
    private readonly client: S3Client,
    private readonly connections: Connections,
    private readonly server: URL,
    private readonly bucketPath: string,
    private readonly region: string,
  ) {}

  /** From a request that has succeeded, if it was addressed and signed in the usual way. */
  static after(request: SdkRequest, key: string | undefined, client: S3Client, connections: Connections) {
    const region = SIGNED_REGION.exec(request.headers.authorization ?? '')?.[1];
    const keyPath = `/${encodeKey(key ?? '')}`;
    if (!region || !request.path.endsWith(keyPath)) return undefined;
    return new Shortcut(client, connections, serverOf(request), request.path.slice(0, -keyPath.length), region);
  }

  async send(
    { method, key, headers: given, body }: PlainRequest,
    credentials: S3Credentials,
    watch: Watch,
  ): Promise<IncomingMessage> {
    const { server, region } = this;
    const { systemClockOffset } = this.client.config;
    const { accessKeyId, secretAccessKey, sessionToken } = credentials;
    const time = signingTime(Date.now() + systemClockOffset);
    const path = `${this.bucketPath}/${encodeKey(key)}`;
    // A body is vouched for by its Content-MD5, which is signed.
    const payload = body ? 'UNSIGNED-PAYLOAD' : NO_PAYLOAD;
    const own = {
      host: server.host,
      'content-md5': body && hash('md5', body, 'base64'),
      'x-amz-content-sha256': payload,
      'x-amz-date': time,
      'x-amz-security-token': sessionToken || undefined,
    };
    const all: PlainRequest['headers'] = Object.assign(own, given);
    const names = Object.keys(all)
      .filter((name) => all[name] !== undefined)
      .sort();
    const headers: Record<string, string> = {};
    let canonical = `${method}\n${path}\n\n`;
    for (const name of names) {
      headers[name] = String(all[name]).trim();
      canonical += `${name}:${headers[name].replace(/\s+/g, ' ')}\n`;
    }
    const signed = names.join(';');
    const scope = `${time.slice(0, 8)}/${region}/s3/aws4_request`;
    const statement = `${ALGORITHM}\n${time}\n${scope}\n${hash('sha256', `${canonical}\n${signed}\n${payload}`)}`;
    const signature = hmac(this.#keyFor(secretAccessKey, scope), statement).toString('hex');
    headers.authorization = `${ALGORITHM} Credential=${accessKeyId}/${scope}, SignedHeaders=${signed}, Signature=${signature}`;
    return this.connections.send({ method, server, path, headers, utf8: true }, body, watch);
  }

  #keyFor(secret: string, scope: string): Buffer {
    if (this.#signingKey.madeFrom !== secret + scope) {
      this.#signingKey = {
        madeFrom: secret + scope,
        key: signingKey(secret, scope),
      };
    }
    return this.#signingKey.key;
  }
}

export function signingTime(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(/[-:]|\.\d+/g, '');
}

export function signingKey(secret: string, scope: string): Buffer {
  return scope.split('/').reduce(hmac, Buffer.from(`AWS4${secret}`) as Buffer);
}

export function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

function encodeKey(key: string): string {
  return uriEncode(key).replaceAll('%2F', '/');
}
