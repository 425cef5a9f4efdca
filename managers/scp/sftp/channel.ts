import type { Client, SFTPWrapper } from 'ssh2';
import { abortable, abortError, onAbort, throwIfAborted } from '../../../src/core/abort.js';
import type { StorageError } from '../../../src/core/errors.js';
import { KIB } from '../../../src/core/options.js';
import { connectionLost, refusal, STATUS, transportError } from '../errors.js';
import type { Caller } from '../remote.js';
import { Turns } from '../turns.js';

/** Larger requests are no faster, and on a slow link each must still arrive within the timeout. */
const LARGEST_REQUEST = 64 * KIB;
const TOUCH_EVERY_MS = 20;

/** What ssh2 learns of a server, and does not publish. */
interface Negotiated {
  _extensions: Record<string, string>;
  _maxReadLen: number;
  _maxWriteLen: number;
  _isOpenSSH: boolean;
}

/** Makes one request of ssh2. */
export type Send<T> = (sftp: SFTPWrapper, done: (error?: Error | null, result?: T) => void) => void;

/** Resolves to `undefined` if the server has no SFTP. `onEnd` is told when the session is no longer usable. */
export async function openSftp(
  client: Client,
  window: number | undefined,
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
  return sftp && new SftpChannel(sftp, window, onEnd);
}

/** The one SFTP session of a connection, which all its calls share. */
export class SftpChannel {
  readonly readSize: number;
  readonly writeSize: number;
  readonly isOpenSsh: boolean;
  /** The handles of files that are being written in parts, by path. */
  readonly writing = new Map<string, Promise<Buffer>>();
  readonly #extensions: Negotiated['_extensions'];
  readonly #turns: Turns | undefined;
  readonly #waiting = new Set<{ caller: Caller }>();
  #lastTouch = 0;

  constructor(
    private readonly sftp: SFTPWrapper,
    window: number | undefined,
    private readonly onEnd: (error: StorageError) => void,
  ) {
    const negotiated = sftp as unknown as Negotiated;
    this.#extensions = negotiated._extensions;
    this.readSize = Math.min(negotiated._maxReadLen, LARGEST_REQUEST);
    this.writeSize = Math.min(negotiated._maxWriteLen, LARGEST_REQUEST);
    this.isOpenSsh = negotiated._isOpenSSH;
    this.#turns = window === undefined ? undefined : new Turns(window);
  }

  offers(extension: string): boolean {
    return Object.hasOwn(this.#extensions, extension);
  }

  /**
   * Requests go out in the order of these calls. The status "end of file" gives `undefined`. `unwanted` gets
   * a result that comes after an abort.
   */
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
          const status = (error as { code?: unknown } | undefined)?.code;
          if (signal.aborted && result) unwanted?.(result);
          if (!error || status === STATUS.eof) resolve(result as T);
          else if (typeof status === 'number') reject(refusal(status, error.message));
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

  /** Closes a handle whose fate does not matter, even after its call has aborted. */
  drop(handle: Buffer): void {
    const nobody = { signal: new AbortController().signal, touch() {} };
    this.request(nobody, (sftp, done) => sftp.close(handle, done)).catch(() => {});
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
