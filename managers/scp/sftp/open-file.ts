import { onAbort } from '../../../src/core/abort.js';
import type { Reply } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { asBuffer } from '../../../src/stream/body.js';
import { unlessRefused } from '../errors.js';
import { MOST_IN_FLIGHT, type Pace } from '../pace.js';
import {
  ahead,
  type Caller,
  checkGrown,
  checkReadable,
  checkUnchanged,
  type RemoteEntry,
  spanOf,
  toEntry,
  type Wanted,
} from '../remote.js';
import type { Send, SftpChannel } from './channel.js';

/** Pipelined reads and writes of one open file. */
export class OpenFile {
  constructor(
    private readonly channel: SftpChannel,
    private readonly caller: Caller,
    private readonly path: string,
    readonly handle: Buffer,
  ) {}

  /** Sends every write without waiting for the one before. `following` is sent right behind the last. */
  async write(offset: number, data: Uint8Array, following?: () => Promise<void>): Promise<void> {
    const { writeSize } = this.channel;
    const buffer = asBuffer(data);
    const inFlight: Promise<void>[] = [];
    for (let start = 0; start < buffer.length; start += writeSize) {
      if (inFlight.length * writeSize >= MOST_IN_FLIGHT) await inFlight.shift();
      const length = Math.min(writeSize, buffer.length - start);
      const written = this.#ahead((sftp, done) => sftp.write(this.handle, buffer, start, length, offset + start, done));
      inFlight.push(ahead(written.then(() => this.caller.sent?.(length))));
    }
    await Promise.all([...inFlight, following?.()]);
  }

  /** Takes over the handle, and closes it when the body ends or the call aborts. */
  async read(wanted: Wanted, pace: Pace, likelySize?: number): Promise<Reply> {
    const { range, version } = wanted;
    let isOpen = true;
    const drop = () => {
      if (isOpen) this.channel.drop(this.handle);
      isOpen = false;
    };
    const forget = onAbort(this.caller.signal, drop);
    const close = () => {
      forget();
      drop();
    };
    try {
      const described = this.#stat();
      // The reads need not wait for the answer that confirms the size.
      const early = likelySize === undefined ? undefined : this.#startReading(spanOf(range, likelySize), pace, close);
      const firstByte = likelySize === 0 ? ahead(unlessRefused(this.#readAt(0, 1))) : undefined;
      const entry = await described;
      checkReadable(entry, version);
      if (entry.size === 0 && (await firstByte)?.length) checkGrown(await this.#stat(), wanted);
      const span = spanOf(range, entry.size);
      const body = (early && entry.size === likelySize ? early : this.#startReading(span, pace, close))(entry, wanted);
      return { entry, body, offset: span.start, ranged: true };
    } catch (error) {
      close();
      throw error;
    }
  }

  #startReading(
    { start, end }: { start: number; end: number },
    pace: Pace,
    close: () => void,
  ): (entry: RemoteEntry, wanted: Wanted) => Body {
    const { readSize } = this.channel;
    const inFlight: { position: number; length: number; data: Promise<Buffer> }[] = [];
    let next = start;
    let afterwards: Promise<RemoteEntry> | undefined;
    const ask = (position: number, length: number) => ({ position, length, data: this.#readAt(position, length) });
    const fill = () => {
      for (; next < end && inFlight.length * readSize < pace.window; next += readSize) {
        inFlight.push(ask(next, Math.min(readSize, end - next)));
        if (next + readSize >= end) afterwards = this.#stat();
      }
    };
    const stat = () => this.#stat();
    fill();

    return async function* (entry, wanted) {
      try {
        for (let read = inFlight.shift(); read; read = inFlight.shift()) {
          fill();
          const chunk = await read.data;
          if (chunk.length > 0 && chunk.length < read.length) {
            inFlight.unshift(ask(read.position + chunk.length, read.length - chunk.length));
            afterwards = undefined;
          }
          if (chunk.length === 0 || inFlight.length === 0) {
            checkUnchanged(entry, await (afterwards ?? stat()), wanted);
          }
          if (chunk.length === 0) return;
          yield chunk;
        }
      } finally {
        close();
      }
    };
  }

  #readAt(position: number, length: number): Promise<Buffer> {
    return this.#ahead<Buffer>((sftp, done) => {
      const buffer = Buffer.allocUnsafe(length);
      sftp.read(this.handle, buffer, 0, length, position, (error, count) => done(error, buffer.subarray(0, count)));
    });
  }

  /** Some servers cannot describe a handle. */
  #stat(): Promise<RemoteEntry> {
    type Stats = Parameters<typeof toEntry>[0];
    const byHandle = unlessRefused(this.#ahead<Stats>((sftp, done) => sftp.fstat(this.handle, done)));
    const byPath = () => this.#ahead<Stats>((sftp, done) => sftp.stat(this.path, done));
    return ahead(byHandle.then(async (stats) => toEntry(stats ?? (await byPath()))));
  }

  #ahead<T = void>(send: Send<T>): Promise<T> {
    return ahead(this.channel.request(this.caller, send));
  }
}
