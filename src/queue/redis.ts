import { isIP } from 'node:net';
import type { Redis } from 'ioredis';
import { abortable } from '../core/abort.js';
import { type ErrorCode, messageOf, StorageError } from '../core/errors.js';
import { decodeLeniently } from '../core/location.js';
import { peerError } from '../core/peers.js';
import type { QueueOptions } from './options.js';

const CONNECT_TIME = 5000;
const LONGEST_RECONNECT_DELAY = 2000;
/** How long a producer or worker that is stopping waits for a reply. */
export const LAST_WORDS_TIME = 2000;

/** Redis starts an error reply with its code. */
const REPLY_CODES: Record<string, ErrorCode> = {
  NOAUTH: 'UNAUTHENTICATED',
  WRONGPASS: 'UNAUTHENTICATED',
  NOPERM: 'PERMISSION_DENIED',
  OOM: 'LIMIT_EXCEEDED',
};

/** A connection that has been made once, and from then on comes back by itself. */
export interface Connection {
  bullmq: typeof import('bullmq');
  client: Redis;
  queueName: string;
  /** Our error for one of Redis or BullMQ, without the password. */
  failure(error: unknown): StorageError;
}

/** Fails promptly if Redis is not there. */
export async function connect(options: QueueOptions, signal: AbortSignal | undefined): Promise<Connection> {
  const { label, address } = parseAddress(options);
  const [bullmq, { Redis }] = await loadPeers();
  const failure = (error: unknown) => {
    if (error instanceof StorageError) return error;
    const text = messageOf(error) || String((error as { code?: unknown }).code);
    const code = REPLY_CODES[text.split(' ', 1)[0] ?? ''] ?? 'UNAVAILABLE';
    const reason = address.password ? text.replaceAll(address.password, '***') : text;
    return new StorageError(code, `cannot use Redis: ${reason}`, { url: label });
  };

  let wasReady = false;
  const client = new Redis({
    ...address,
    lazyConnect: true,
    maxRetriesPerRequest: null,
    disconnectTimeout: 100,
    retryStrategy: (attempt) => (wasReady ? Math.min(attempt * 100, LONGEST_RECONNECT_DELAY) : null),
  });
  // The rejection of `connect` says only that the connection closed.
  const refused = new Promise<never>((_, reject) => client.on('error', reject));
  try {
    await within(CONNECT_TIME, Promise.race([refused, client.connect().then(() => client.ping())]), signal);
  } catch (error) {
    client.disconnect();
    throw failure(error);
  }
  wasReady = true;

  let isUp = true;
  const note = (up: boolean, news: string) => () => {
    if (isUp !== up) options.onWarning?.(`${label}: ${news}`);
    isUp = up;
  };
  client.on('reconnecting', note(false, 'the connection is lost; waiting for Redis to come back'));
  client.on('ready', note(true, 'connected again'));
  return { bullmq, client, queueName: options.name ?? 'afs', failure };
}

/** Bounds the wait for a reply: commands queue for as long as Redis is away. */
export function within<T>(milliseconds: number, reply: Promise<T>, signal?: AbortSignal): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer for ${milliseconds / 1000} s`)), milliseconds);
  });
  return abortable(Promise.race([reply, late]), signal).finally(() => clearTimeout(timer));
}

/** `label` is fit for messages. A URL that is refused is not quoted, as nobody can tell where its password is. */
export function parseAddress({ redis, password }: QueueOptions) {
  const url = URL.canParse(redis) ? new URL(redis) : undefined;
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || !/^(\/\d*)?$/.test(url.pathname + url.search + url.hash)) {
    const reason = "the queue's URL must be like redis://host:6379/0, with any password percent-encoded";
    throw new StorageError('INVALID_ARGUMENT', reason, { option: 'redis' });
  }
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const address = {
    host,
    port: Number(url.port || 6379),
    db: Number(url.pathname.slice(1)),
    username: decodeLeniently(url.username) || undefined,
    password: decodeLeniently(url.password) || password,
    tls: url.protocol === 'rediss:' ? { servername: isIP(host) ? undefined : host } : undefined,
  };
  return { label: `${url.protocol}//${url.host}`, address };
}

async function loadPeers() {
  try {
    return [await import('bullmq'), await import('ioredis')] as const;
  } catch (error) {
    throw peerError(error, 'a queue', 'bullmq', 'ioredis');
  }
}
