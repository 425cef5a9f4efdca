import type { Socket } from 'node:net';
import { clearImmediate, setImmediate } from 'node:timers';
import { onAbort, throwIfAborted } from '../../../src/core/abort.js';
import type { StorageError } from '../../../src/core/errors.js';
import type { Reply } from '../../../src/core/manager.js';
import { closedEarly, networkError } from '../network-errors.js';
import { BLOCK_SIZE, Block } from './block.js';

/** Further sockets get small chunks of their own. So many connections are each too slow to gain from a block. */
export const MOST_FILLING = 32;

const filling = new Set<Block>();

/** A body of known length, which a socket reads straight into pooled blocks. Left unread, it fills one block at most. */
export class LentBody {
  /** Called when the last byte has arrived. */
  onArrived = () => {};
  readonly #socket: Socket;
  readonly #ready: Uint8Array[] = [];
  readonly #loans = new WeakMap<Uint8Array, Block>();
  #missing: number;
  /** What the socket reads into. It has `#filled` bytes, of which those before `#cut` have become chunks. */
  #block: Block | undefined;
  #filled = 0;
  #cut = 0;
  #isPaused = false;
  #failure: StorageError | undefined;
  #waitingReader: (() => void) | undefined;
  #wakeSoon: NodeJS.Immediate | undefined;

  constructor(socket: Socket, size: number) {
    this.#socket = socket.on('error', this.#fail).on('close', this.#closed);
    this.#missing = size;
  }

  get isArriving(): boolean {
    return this.#missing > 0;
  }

  /** Where the socket is to put its next bytes. A few last ones are worth no block, nor is what TLS gives after a pause. */
  room(): Buffer | undefined {
    const wantsBlock = !this.#block && !this.#isPaused && !this.#socket.destroyed && this.#missing >= BLOCK_SIZE / 2;
    if (wantsBlock && filling.size < MOST_FILLING) {
      this.#block = new Block();
      filling.add(this.#block);
    }
    return this.#block?.bytes.subarray(this.#filled);
  }

  /** Takes `count` bytes from the start of `buffer`, which is the `room` if there was any. Returns whether the socket is to read on. */
  receive(count: number, buffer: Uint8Array): boolean {
    const size = Math.min(count, this.#missing);
    this.#missing -= size;
    if (this.#block) this.#filled += size;
    else if (size > 0) this.#ready.push(Buffer.from(buffer.subarray(0, size)));
    const isFull = this.#filled === BLOCK_SIZE;
    if ((isFull || !this.#block) && !this.#waitingReader) this.#isPaused = true;
    if (isFull || !this.isArriving) {
      this.#endBlock();
      this.#wake();
    } else if (this.#waitingReader) {
      // TLS gives 16 KiB at a time, and what comes in one turn of the event loop is cheaper as one chunk.
      this.#wakeSoon ??= setImmediate(this.#wake);
    }
    if (!this.isArriving) this.#finish(count > size);
    return !this.#isPaused;
  }

  /** The chunks, with errors classified. They are dropped when the reader stops or `signal` aborts. */
  content(signal: AbortSignal): Reply['body'] {
    const forget = onAbort(signal, () => this.discard());
    const release = async () => {
      forget();
      this.discard();
      return { done: true, value: undefined } as const;
    };
    const next = async (): Promise<IteratorResult<Uint8Array>> => {
      for (;;) {
        throwIfAborted(signal);
        // What arrived before a cut is still good, so it is read first.
        if (this.#ready.length === 0) this.#cutChunk();
        const value = this.#ready.shift();
        if (value) return { done: false, value };
        if (!this.isArriving) return release();
        if (this.#failure) {
          forget();
          throw this.#failure;
        }
        this.#resume();
        await new Promise<void>((resolve) => {
          this.#waitingReader = resolve;
        });
      }
    };
    return { [Symbol.asyncIterator]: () => ({ next, return: release }), giveBack: this.#giveBack };
  }

  /** Drops what is unread. The connection is kept if all has arrived. */
  discard(): void {
    if (this.isArriving) this.#socket.destroy();
    for (const chunk of this.#ready.splice(0)) this.#giveBack(chunk);
    // It is not let go, as the socket may yet write into it.
    this.#leaveBlock();
    this.#wake();
  }

  #cutChunk(): void {
    if (!this.#block || this.#cut === this.#filled) return;
    const chunk = this.#block.bytes.subarray(this.#cut, this.#filled);
    this.#cut = this.#filled;
    this.#block.hold();
    this.#loans.set(chunk, this.#block);
    this.#ready.push(chunk);
  }

  #endBlock(): void {
    this.#cutChunk();
    this.#block?.letGo();
    this.#leaveBlock();
  }

  #leaveBlock(): void {
    if (this.#block) filling.delete(this.#block);
    this.#block = undefined;
    this.#filled = 0;
    this.#cut = 0;
  }

  #finish(hasExcess: boolean): void {
    this.#socket.off('error', this.#fail).off('close', this.#closed);
    if (hasExcess) this.#socket.destroy();
    this.#resume();
    this.onArrived();
  }

  #resume(): void {
    if (this.#isPaused) this.#socket.resume();
    this.#isPaused = false;
  }

  readonly #giveBack = (chunk: Uint8Array): void => {
    this.#loans.get(chunk)?.letGo();
    this.#loans.delete(chunk);
  };

  readonly #wake = (): void => {
    clearImmediate(this.#wakeSoon);
    this.#wakeSoon = undefined;
    this.#waitingReader?.();
    this.#waitingReader = undefined;
  };

  readonly #fail = (error: unknown): void => {
    this.#failure ??= networkError(error);
    this.#wake();
  };

  readonly #closed = (): void => {
    this.#endBlock();
    this.#fail(closedEarly());
  };
}
