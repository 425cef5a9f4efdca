import { onAbort, throwIfAborted } from '../core/abort.js';
import { StorageError } from '../core/errors.js';
import type { Body } from '../core/object.js';
import { KIB } from '../core/options.js';
import { CROWD, type MemoryBudget } from './budget.js';
import type { RangeSink } from './range-job.js';
import { type RangePlan, RangeScheduler, type Span } from './range-scheduler.js';

const BLOCK = 256 * KIB;
/** For a stream that starts in a crowd. */
const SMALL_BLOCK = 32 * KIB;

/**
 * Fetches one span in parallel ranges, and gives it in order, at most `readAhead` bytes ahead of the consumer.
 * A failure comes in its turn too, after all the bytes before it.
 */
export async function* readInOrder(plan: Omit<RangePlan, 'missing'>, span: Span, readAhead: number): Body {
  const buffer = new ReorderBuffer(plan.caller.settings.budget, span, readAhead);
  const scheduler = new RangeScheduler({ ...plan, missing: [{ ...span }] }, buffer);
  onAbort(scheduler.signal, () => buffer.close());
  const done = scheduler.done.catch(() => {});
  // A consumer that has aborted may never come back, though every range is in.
  const forget = onAbort(plan.caller.settings.signal, () => buffer.close());
  try {
    for (let chunk = await buffer.read(); chunk; chunk = await buffer.read()) {
      scheduler.advance();
      yield chunk;
    }
    await scheduler.done;
    throwIfAborted(plan.caller.settings.signal);
    buffer.throwIfFailed();
  } finally {
    forget();
    scheduler.stop(new StorageError('ABORTED', 'the stream was closed'));
    buffer.close();
    await done;
  }
}

/** Holds the bytes that came ahead of their turn, in pooled blocks. */
class ReorderBuffer implements RangeSink {
  /** The reservation, from `#delivered` on. */
  span = 0;
  #delivered: number;
  /** What has come, as runs in no order. */
  #runs: Span[] = [];
  #promised: number;
  readonly #blockSize: number;
  readonly #blocks = new Map<number, Buffer>();
  #wakeReader: (() => void) | undefined;
  #blockedWriters: (() => void)[] = [];
  #closed = false;
  #failure: { offset: number; error: unknown } | undefined;

  constructor(
    private readonly budget: MemoryBudget,
    private readonly whole: Span,
    private readonly readAhead: number,
  ) {
    this.#delivered = whole.start;
    this.#promised = whole.start;
    this.#blockSize = ++budget.readers < CROWD ? BLOCK : SMALL_BLOCK;
  }

  horizon(): number {
    if (this.#closed) return this.#delivered;
    // What was promised cannot be taken back, so a reservation shrinks only as the consumer reads.
    const needed = Math.max(0, this.#promised - this.#delivered);
    // Any stream may stall for good. So the more there are, the more of its read-ahead each must earn by reading.
    const earned = this.readAhead / this.budget.readers ** 3 + this.#delivered - this.whole.start;
    const wanted = Math.min(this.readAhead, earned, this.whole.end - this.#delivered);
    this.span = this.budget.reserveReadAhead(this.span, wanted, needed);
    this.#promised = this.#delivered + this.span;
    return this.#promised;
  }

  write(offset: number, chunk: Uint8Array, giveBack?: () => void): Promise<void> | undefined {
    if (this.#closed) return undefined;
    for (let from = 0; from < chunk.length; ) {
      const index = Math.floor((offset + from) / this.#blockSize);
      const within = (offset + from) % this.#blockSize;
      const block = this.#blocks.get(index) ?? this.budget.take(this.#blockSize);
      this.#blocks.set(index, block);
      block.set(chunk.subarray(from, from + this.#blockSize - within), within);
      from += this.#blockSize - within;
    }
    giveBack?.();
    const end = offset + chunk.length;
    const run = this.#runs.find((each) => each.end === offset);
    if (run) run.end = end;
    else this.#runs.push({ start: offset, end });
    if ((run?.start ?? offset) === this.#delivered) this.#wakeReader?.();
    return end > this.#delivered + this.span ? this.#roomFor(end) : undefined;
  }

  rangeFailed(offset: number, error: unknown): void {
    if (offset < (this.#failure?.offset ?? Infinity)) this.#failure = { offset, error };
    this.#wakeReader?.();
  }

  throwIfFailed(): void {
    if (this.#failure && this.#delivered >= this.#failure.offset) throw this.#failure.error;
  }

  /** The next bytes, or `undefined` at the end or once closed. */
  async read(): Promise<Buffer | undefined> {
    while (!this.#closed && this.#delivered < this.whole.end) {
      this.throwIfFailed();
      const run = this.#runs.find((each) => each.start === this.#delivered && each.end > each.start);
      if (run) return this.#take(run);
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
      });
    }
    return undefined;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const block of this.#blocks.values()) this.budget.giveBack(block);
    this.#blocks.clear();
    this.span = this.budget.reserveReadAhead(this.span, 0, 0);
    this.budget.readers--;
    this.#wakeReader?.();
    this.#wakeWriters();
  }

  #take(run: Span): Buffer {
    const index = Math.floor(run.start / this.#blockSize);
    const within = run.start % this.#blockSize;
    const block = this.#blocks.get(index) as Buffer;
    const chunk = Buffer.allocUnsafe(Math.min(run.end - run.start, this.#blockSize - within));
    block.copy(chunk, 0, within);
    run.start += chunk.length;
    this.#delivered = run.start;
    if (run.start === run.end) this.#runs = this.#runs.filter((each) => each !== run);
    if (this.#delivered % this.#blockSize === 0) {
      this.#blocks.delete(index);
      this.budget.giveBack(block);
    }
    this.#wakeWriters();
    return chunk;
  }

  async #roomFor(end: number): Promise<void> {
    while (!this.#closed && end > this.horizon())
      await new Promise<void>((resolve) => this.#blockedWriters.push(resolve));
  }

  #wakeWriters(): void {
    for (const wake of this.#blockedWriters.splice(0)) wake();
  }
}
