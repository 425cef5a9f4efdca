import { linkedController, onAbort } from '../core/abort.js';
import { asStorageError } from '../core/errors.js';
import { MIB } from '../core/options.js';
import type { MemoryBudget } from './budget.js';
import type { Caller } from './caller.js';
import { Pace } from './pace.js';
import type { PlainRequest } from './plain-request.js';
import { RangeJob, type RangeSink } from './range-job.js';
import type { Flow, Subject } from './response.js';

const TICK = 50;
/** For its block and what a sink gathers of it, with as much again left for all else. */
const MEMORY_PER_RANGE = 2 * MIB;

/** The ranges that are under way, over all the reads that share a budget. */
const underWay = new WeakMap<MemoryBudget, number>();

export interface Span {
  start: number;
  end: number;
}

export interface RangePlan {
  caller: Caller;
  subject: Subject;
  /** What to fetch, in order. */
  missing: Span[];
  /** The probe. It is used if it starts where the first missing span does. */
  first: Flow;
  /** The request that `first` is the head of, if it asks for more. */
  plain?: PlainRequest;
  /** It goes past the `first` only while that pays and memory allows. */
  connections: { first: number; most: number };
  chunkSize?: number;
}

/** Fetches the missing spans of one file over many connections at once. */
export class RangeScheduler {
  /** Settles once no request is under way. */
  readonly done: Promise<void>;
  readonly #jobs = new Set<RangeJob>();
  readonly #pace: Pace;
  readonly #controller: ReturnType<typeof linkedController>;
  /** Stops the requests for ranges, but lets the sink take what has come. */
  readonly #requests: ReturnType<typeof linkedController>;
  readonly #caller: Caller;
  #unassigned: number;
  #hasFailed = false;
  #nextSize: number | undefined;
  #ticker: NodeJS.Timeout | undefined;
  #settle = () => {};

  constructor(
    private readonly plan: RangePlan,
    private readonly sink: RangeSink,
  ) {
    const { caller, missing, first, connections } = plan;
    this.#controller = linkedController(caller.settings.signal);
    const { signal } = this.#controller;
    this.#requests = linkedController(signal, plan.plain?.signal);
    this.#caller = caller.withSignal(this.#requests.signal);
    this.#pace = new Pace(connections.first, first.latency);
    this.#unassigned = missing.reduce((sum, { start, end }) => sum + end - start, 0);
    this.done = new Promise((resolve, reject) => {
      this.#settle = () => (signal.aborted ? reject(signal.reason) : resolve());
    });
    const [head] = missing;
    if (head?.start === first.position) this.#launch(head, first.end - head.start, first);
    else first.close();
    onAbort(signal, () => {
      first.close();
      this.advance();
    });
    this.advance();
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  stop(reason: unknown): void {
    if (!this.signal.aborted) this.#controller.abort(asStorageError(reason));
  }

  /** Starts what can be started. The sink's owner calls it when the horizon has moved. */
  advance(): void {
    const { missing, chunkSize } = this.plan;
    for (let [span] = missing; span && !this.signal.aborted && this.#jobs.size < this.#pace.width; [span] = missing) {
      const horizon = this.sink.horizon();
      this.#nextSize ??= chunkSize ?? this.#pace.rangeSize(this.#unassigned, this.sink.span || Infinity);
      // With no room to read ahead, one range still streams at the consumer's pace.
      const fits = Math.min(span.end, span.start + this.#nextSize) <= horizon;
      if (!fits && (this.#jobs.size > 0 || horizon - span.start < this.sink.span / 2)) break;
      this.#launch(span, this.#nextSize);
      this.#nextSize = undefined;
    }
    if (this.#jobs.size > 0) {
      this.#ticker ??= setInterval(() => this.#tick(), TICK).unref();
      return;
    }
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    if (missing.length > 0 && !this.signal.aborted) return;
    this.#controller.detach();
    this.#requests.detach();
    this.#settle();
  }

  #launch(span: Span, size: number, response?: Flow): void {
    const job = new RangeJob(span.start, Math.min(span.end, span.start + size), response);
    this.#unassigned -= job.end - job.start;
    span.start = job.end;
    if (span.start === span.end) this.plan.missing.shift();
    this.#jobs.add(job);
    this.#count(1);
    job
      .run(this.#caller, this.plan.subject, this.sink, (count) => this.#pace.received(job, count))
      .then(
        () => this.#pace.finished(job),
        (error) => this.#failed(job, error),
      )
      .then(() => {
        this.#jobs.delete(job);
        this.#count(-1);
        this.advance();
      });
  }

  #count(change: number): void {
    const { budget } = this.#caller.settings;
    underWay.set(budget, (underWay.get(budget) ?? 0) + change);
  }

  #mostConnections(): number {
    const { first, most } = this.plan.connections;
    const { budget } = this.#caller.settings;
    const ofOthers = (underWay.get(budget) ?? 0) - this.#jobs.size;
    return Math.max(first, Math.min(most, Math.floor(budget.capacity / MEMORY_PER_RANGE) - ofOthers));
  }

  #failed(job: RangeJob, error: unknown): void {
    this.#hasFailed = true;
    this.plan.missing.length = 0;
    if (this.sink.rangeFailed) this.sink.rangeFailed(job.position, error);
    else this.stop(error);
    this.plan.plain?.giveUpRanges(error);
  }

  #tick(): void {
    for (const job of this.#pace.tick([...this.#jobs], this.#mostConnections())) job.replace();
    this.plan.plain?.watch([...this.#jobs]);
    if (!this.plan.plain?.isHeld) this.#shareTheRest();
    this.advance();
  }

  /** When connections stand idle at the end, one of them takes half of what the slowest has left. */
  #shareTheRest(): void {
    const { missing, chunkSize } = this.plan;
    if (this.#hasFailed || missing.length > 0 || chunkSize !== undefined || this.#jobs.size >= this.#pace.width) return;
    const job = this.#pace.laggard([...this.#jobs]);
    if (!job || job.end > this.sink.horizon()) return;
    const half = { start: Math.ceil((job.position + job.end) / 2), end: job.end };
    job.end = half.start;
    this.#unassigned += half.end - half.start;
    this.#nextSize = half.end - half.start;
    missing.push(half);
  }
}
