import { linkedController, onAbort, throwIfAborted } from '../../src/core/abort.js';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Range, ReadCall, Reply } from '../../src/core/manager.js';
import { sourceChanged } from './errors.js';
import { BULK, type Host } from './host.js';
import { Pace } from './pace.js';
import { pathOf } from './paths.js';
import { checkUnchanged, type RemoteEntry, sizeInVersion, spanOf } from './remote.js';

const CLOSED = new StorageError('ABORTED', 'the read was closed');

/** The ranges of one transfer have one consumer. */
const paces = new WeakMap<object, Pace>();

/** The body of one read. Suspended, it holds no handle, connection or bytes, and opens the file again when pulled. */
export class Reading implements AsyncIterableIterator<Uint8Array> {
  readonly #pace: Pace;
  #entry!: RemoteEntry;
  #rest = { start: 0, end: 0 };
  #lastChunk = 0;
  #source: { chunks: AsyncIterator<Uint8Array>; close(): void } | undefined;
  #hasEnded = false;
  #forget = () => {};

  constructor(
    private readonly host: Host,
    private readonly at: Location,
    private readonly call: ReadCall,
  ) {
    this.#pace = paces.get(call.transfer) ?? new Pace();
    paces.set(call.transfer, this.#pace);
  }

  async start(): Promise<Reply> {
    const { range, version, signal } = this.call;
    const reply = await this.#open(range, version);
    this.#entry = reply.entry;
    this.#rest = spanOf(range, reply.entry.size);
    this.#wait();
    this.#forget = onAbort(signal, () => this.#end());
    return { ...reply, body: this };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    try {
      throwIfAborted(this.call.signal);
      this.host.waiting.delete(this);
      this.#pace.took(this.#lastChunk);
      if (!this.#source && !this.#hasEnded && this.#rest.start < this.#rest.end) await this.#resume();
      const result = await this.#source?.chunks.next();
      if (!result || result.done) return await this.return();
      this.#lastChunk = result.value.length;
      this.#rest.start += result.value.length;
      this.#wait();
      return result;
    } catch (error) {
      this.#end();
      throw error;
    }
  }

  async return(): Promise<IteratorResult<Uint8Array>> {
    this.#end();
    return { done: true, value: undefined };
  }

  suspend(): void {
    this.#close();
    this.#lastChunk = 0;
    this.#pace.slow();
  }

  async #open(range: Range | undefined, version: string | undefined): Promise<Reply> {
    const { call, host } = this;
    const { start, end } = spanOf(range, sizeInVersion(version) ?? 0);
    const controller = linkedController(call.signal);
    const close = () => {
      controller.detach();
      controller.abort(CLOSED);
    };
    try {
      return await host.opening(call, async () => {
        // The abort ends the lease, and all that the transport has under way.
        const { remote } = await host.lease(
          { signal: controller.signal, touch: () => call.touch() },
          end - start >= BULK,
        );
        const reply = await remote.read(pathOf(this.at, remote), { range, version, mayGrow: call.mayGrow }, this.#pace);
        this.#source = { chunks: reply.body[Symbol.asyncIterator](), close };
        return reply;
      });
    } catch (error) {
      close();
      throw error;
    }
  }

  async #resume(): Promise<void> {
    const version = this.call.mayGrow ? undefined : this.#entry.version;
    const { entry } = await this.#open({ ...this.#rest }, version).catch((error) => {
      throw hasCode(error, 'NOT_FOUND') ? sourceChanged() : error;
    });
    checkUnchanged(this.#entry, entry, this.call);
  }

  #wait(): void {
    // Without a version, nothing would show that the file which is opened again is the same.
    if (this.#hasEnded || this.#entry.version === undefined) return;
    this.host.waiting.add(this, Math.min(this.#pace.window, this.#rest.end - this.#rest.start));
  }

  #close(): void {
    this.#source?.close();
    this.#source = undefined;
  }

  #end(): void {
    this.#hasEnded = true;
    this.#forget();
    this.host.waiting.delete(this);
    this.#close();
  }
}
