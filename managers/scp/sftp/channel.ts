import type { Client, SFTPWrapper } from 'ssh2';
import { abortable, abortError, onAbort, throwIfAborted } from '../../../src/core/abort.js';
import type { StorageError } from '../../../src/core/errors.js';
import { KIB } from '../../../src/core/options.js';
import { connectionLost, refusal, STATUS, transportError } from '../errors.js';
import type { SshOptions } from '../options.js';
import type { Caller } from '../remote.js';
import { Turns } from '../turns.js';
import { MOST_WRITE_HANDLES, WriteHandles } from './write-handles.js';

/** Larger requests are no faster, and on a slow link each must still arrive within the timeout. */
const LARGEST_REQUEST = 64 * KIB;
const TOUCH_EVERY_MS = 20;
/** The names of services that keep files as objects, whatever extensions they offer. */
const GATEWAY = /^(AWS_SFTP|AzureSSH)/;

/** What ssh2 learns of a server, and does not publish. */
interface Negotiated {
  _extensions: Record<string, string>;
  _maxReadLen: number;
  _maxWriteLen: number;
  _isOpenSSH: boolean;
  _client: { _remoteVer: string };
}

/** Makes one request of ssh2. */
export type Send<T> = (sftp: SFTPWrapper, done: Done<T>) => void;
type Done<T> = (error?: Error | null, result?: T) => void;

const statusOf = (error: unknown) => (error as { code?: unknown } | undefined)?.code;

/** ProFTPD tells only in words that a file is in a directory's place. */
const usualStatus = (status: number, text: string) => (text === 'Not a directory' ? STATUS.missing : status);

/** For the few requests to which "end of file" is a proper answer. It gives null. */
export function endingAtEof<T>(done: Done<T | null>): Done<T> {
  return (error, result) => (statusOf(error) === STATUS.eof ? done(null, null) : done(error, result));
}

/** Resolves to `undefined` if the server has no SFTP. `onEnd` is told when the session is no longer usable. */
export async function openSftp(
  client: Client,
  options: SshOptions,
  { signal }: Caller,
  onEnd: (error: StorageError) => void,
): Promise<SftpChannel | undefined> {
  const opened = new Promise<SFTPWrapper | undefined>((resolve) => {
    client.sftp((error, sftp) => {
      sftp?.on('error', (cause: Error) => onEnd(transportError(cause))).on('end', () => onEnd(connectionLost()));
      resolve(error ? undefined : sftp);
    });
  });
  const sftp = await abortable(opened, signal);
  return sftp && new SftpChannel(sftp, options, onEnd);
}

/** The one SFTP session of a connection, which all its calls share. */
export class SftpChannel {
  readonly readSize: number;
  readonly writeSize: number;
  readonly isOpenSsh: boolean;
  /** Whether its files are those of a disk. A gateway to an object store takes one handle, and the bytes in order. */
  readonly hasPlainFiles: boolean;
  /** Whether it takes the two paths of a new link in the other order than ssh2 sends them, once that is known. */
  swapsLinkPaths: boolean | undefined;
  readonly writing: WriteHandles;
  readonly #extensions: Negotiated['_extensions'];
  readonly #turns: Turns | undefined;
  readonly #waiting = new Set<{ caller: Caller }>();
  #lastTouch = 0;

  constructor(
    private readonly sftp: SFTPWrapper,
    { window, connections }: SshOptions,
    private readonly onEnd: (error: StorageError) => void,
  ) {
    const negotiated = sftp as unknown as Negotiated;
    this.#extensions = negotiated._extensions;
    this.readSize = Math.min(negotiated._maxReadLen, LARGEST_REQUEST);
    this.writeSize = Math.min(negotiated._maxWriteLen, LARGEST_REQUEST);
    this.isOpenSsh = negotiated._isOpenSSH;
    const isGateway = GATEWAY.test(negotiated._client._remoteVer);
    this.hasPlainFiles = this.isOpenSsh || (this.offers('fsync@openssh.com') && !isGateway);
    if (this.isOpenSsh) this.swapsLinkPaths = false;
    this.#turns = window === undefined ? undefined : new Turns(window);
    // One connection is for servers that take a file only through one handle.
    const most = connections === 1 ? Number.POSITIVE_INFINITY : MOST_WRITE_HANDLES;
    this.writing = new WriteHandles(most, (handle) => this.#close(handle));
  }

  offers(extension: string): boolean {
    return Object.hasOwn(this.#extensions, extension);
  }

  /** Requests go out in the order of these calls. `unwanted` gets a result that comes after an abort. */
  async request<T = void>(caller: Caller, send: Send<T>, unwanted?: (result: T) => void): Promise<T> {
    const { signal } = caller;
    throwIfAborted(signal);
    const waiter = { caller };
    this.#waiting.add(waiter);
    try {
      if (this.#turns) await this.#turns.take(signal);
      return await new Promise<T>((resolve, reject) => {
        const forget = onAbort(signal, () => reject(abortError(signal)));
        if (signal.aborted) return this.#turns?.give();
        send(this.sftp, (error, result) => {
          this.#turns?.give();
          this.#touch(caller);
          const status = statusOf(error);
          if (signal.aborted && result) unwanted?.(result);
          if (!error) resolve(result as T);
          else if (typeof status === 'number') reject(refusal(usualStatus(status, error.message), error.message));
          else {
            this.onEnd(transportError(error));
            reject(transportError(error));
          }
          forget();
        });
      });
    } finally {
      this.#waiting.delete(waiter);
    }
  }

  /** Asks for a handle, and closes one that comes after an abort. */
  open(caller: Caller, send: Send<Buffer>): Promise<Buffer> {
    return this.request(caller, send, (handle) => this.drop(handle));
  }

  /** Closes a handle whose fate does not matter, even after its call has aborted. */
  drop(handle: Buffer): void {
    this.#close(handle).catch(() => {});
  }

  #close(handle: Buffer): Promise<void> {
    const nobody = { signal: new AbortController().signal, touch() {} };
    return this.request(nobody, (sftp, done) => sftp.close(handle, done));
  }

  /** A call that queues behind others on a working connection has not timed out. */
  #touch(answered: Caller): void {
    answered.touch();
    const now = performance.now();
    if (now - this.#lastTouch < TOUCH_EVERY_MS) return;
    this.#lastTouch = now;
    for (const { caller } of this.#waiting) caller.touch();
  }
}
