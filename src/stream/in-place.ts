import type { StagedFile } from '../core/manager.js';
import type { Body } from '../core/object.js';
import { MIB } from '../core/options.js';
import type { RangeSink } from './range-job.js';
import { type RangePlan, RangeScheduler, type Span } from './range-scheduler.js';

const BATCH = MIB;
/** Over all ranges. */
const MOST_GATHERED = 16 * MIB;
const MOST_UNWRITTEN = 8 * MIB;
/** On a slow link, this bounds what a killed process must fetch again. */
const FLUSH_EVERY = 250;

/** Fetches what `file` lacks of `whole` in parallel ranges, and writes each where it belongs as it comes. */
export async function readInPlace(
  plan: Omit<RangePlan, 'missing'>,
  whole: Span,
  file: StagedFile,
  onTotal: (bytes: number) => void,
): Promise<void> {
  const missing = gaps(whole, file.present);
  const present = missing.reduce((sum, { start, end }) => sum - (end - start), whole.end - whole.start);
  const sink = new FileSink(file, whole.start, present, onTotal, (error) => {
    // What the file has lost, no request can make good.
    plan.plain?.close();
    scheduler.stop(error);
  });
  const scheduler: RangeScheduler = new RangeScheduler({ ...plan, missing }, sink);
  const timer = setInterval(() => sink.flushAll(), FLUSH_EVERY).unref();
  try {
    await scheduler.done;
  } finally {
    clearInterval(timer);
    await sink.finish();
  }
}

/** Writes `body`, which is the bytes of `rest`, over whatever `file` has there. */
export async function writeInPlace(
  body: Body,
  rest: Span,
  whole: Span,
  file: StagedFile,
  onTotal: (bytes: number) => void,
): Promise<void> {
  const stopped = new AbortController();
  const sink = new FileSink(file, whole.start, rest.start - whole.start, onTotal, () => stopped.abort());
  let offset = rest.start;
  try {
    for await (const chunk of body) {
      await sink.write(offset, chunk);
      offset += chunk.length;
      if (stopped.signal.aborted) break;
    }
  } finally {
    await sink.finish();
  }
}

function gaps(whole: Span, present: readonly Span[]): Span[] {
  const missing: Span[] = [];
  let start = whole.start;
  for (const span of present) {
    missing.push({ start, end: whole.start + span.start });
    start = whole.start + span.end;
  }
  return [...missing, { start, end: whole.end }].filter((span) => span.start < span.end);
}

/** Gathers neighbouring chunks, so that a system call writes many. */
class FileSink implements RangeSink {
  readonly span = Infinity;
  /** By the offset at which each ends. */
  readonly #runs = new Map<number, { start: number; chunks: Uint8Array[]; loans: (() => void)[] }>();
  readonly #writes = new Set<Promise<void>>();
  #unwritten = 0;
  #failure: { error: unknown } | undefined;

  constructor(
    private readonly file: StagedFile,
    private readonly origin: number,
    private total: number,
    private readonly onTotal: (bytes: number) => void,
    private readonly onError: (error: unknown) => void,
  ) {
    if (total > 0) onTotal(total);
  }

  horizon(): number {
    return Infinity;
  }

  write(offset: number, chunk: Uint8Array, giveBack?: () => void): Promise<void> | undefined {
    const end = offset + chunk.length;
    const run = this.#runs.get(offset) ?? { start: offset, chunks: [], loans: [] };
    this.#runs.delete(offset);
    run.chunks.push(chunk);
    if (giveBack) run.loans.push(giveBack);
    this.#runs.set(end, run);
    this.total += chunk.length;
    this.onTotal(this.total);
    if (end - run.start >= Math.min(BATCH, MOST_GATHERED / this.#runs.size)) this.#flush(end);
    return this.#unwritten > MOST_UNWRITTEN ? this.#room() : undefined;
  }

  rangeEnded(end: number): void {
    this.#flush(end);
  }

  flushAll(): void {
    for (const end of this.#runs.keys()) this.#flush(end);
  }

  async finish(): Promise<void> {
    this.flushAll();
    await Promise.all(this.#writes);
    if (this.#failure) throw this.#failure.error;
  }

  async #room(): Promise<void> {
    while (this.#unwritten > MOST_UNWRITTEN) await this.#writes.values().next().value;
  }

  #flush(end: number): void {
    const run = this.#runs.get(end);
    if (!run) return;
    this.#runs.delete(end);
    this.#unwritten += end - run.start;
    const write = this.file
      .writeAt(run.start - this.origin, run.chunks)
      .then(() => {
        for (const giveBack of run.loans) giveBack();
      })
      .catch((error) => {
        this.#failure ??= { error };
        this.onError(error);
      })
      .then(() => {
        this.#unwritten -= end - run.start;
        this.#writes.delete(write);
      });
    this.#writes.add(write);
  }
}
