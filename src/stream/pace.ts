import { KIB, MIB } from '../core/options.js';
import type { RangeJob } from './range-job.js';
import { Width } from './width.js';

/** Long enough to outlast TCP's slow start, so that it shows a connection's rate. */
const FIRST_RANGE = 3 * MIB;
const SMALLEST_RANGE = 256 * KIB;
const LARGEST_RANGE = 64 * MIB;
/** A range should last this long, and this many round trips and usual waits for a reply, so that pauses are small. */
const RANGE_TIME = 400;
const RANGE_ROUND_TRIPS = 10;
const RANGE_WAITS = 5;
const GOLDEN_RATIO = 0.618034;
/** Over less time than this, a rate is mostly of what buffers held. */
const SHORTEST_FLOW = 40;
/** The best of many rates needs longer, as one of them is always off. */
const SHORTEST_OF_MANY = 250;
const REMEMBERED = 16;

/** Measures a parallel read, and from that picks its width, the size of its ranges and its stragglers. */
export class Pace {
  #bytes = 0;
  /** The first range's rate while it has the link to itself. */
  #soloRate = 0;
  readonly #width: Width;
  readonly #rates: number[] = [];
  readonly #latencies: number[] = [];
  #ranges = 0;

  constructor(firstWidth: number, firstLatency: number) {
    this.#width = new Width(firstWidth);
    this.#latencies.push(firstLatency);
  }

  get width(): number {
    return this.#width.limit;
  }

  /** The least of the latencies, as the others hold handshakes and the queue that we cause ourselves. */
  get #roundTrip(): number {
    return Math.min(...this.#latencies);
  }

  /** The size for the next range, when `unassigned` bytes are left and all ranges must lie within `span`. */
  rangeSize(unassigned: number, span: number): number {
    const latency = this.#roundTrip;
    const rate = this.#width.rate ? this.#width.rate / this.width : median(this.#rates);
    const time = Math.max(RANGE_TIME, RANGE_ROUND_TRIPS * latency, RANGE_WAITS * median(this.#latencies));
    const steady = rate > 0 ? rate * time : FIRST_RANGE;
    // Ranges shrink towards the end, so that all connections finish together.
    const closing = Math.max(unassigned / this.width, 2 * rate * latency);
    // Unequal sizes keep the connections from all pausing at the same moment.
    const stagger = 0.7 + 0.6 * ((++this.#ranges * GOLDEN_RATIO) % 1);
    const size = Math.min(closing, stagger * Math.min(steady, LARGEST_RANGE, span / (1.25 * this.width)));
    return Math.max(SMALLEST_RANGE, Math.round(size / KIB) * KIB);
  }

  received(job: RangeJob, count: number): void {
    this.#bytes += count;
    if (this.#bytes !== job.position - job.start) return;
    const { bytes, time } = job.flow(performance.now());
    if (time > SHORTEST_FLOW) this.#soloRate = bytes / time;
  }

  finished(job: RangeJob): void {
    const { bytes, time } = job.flow(performance.now());
    if (time > 0) remember(this.#rates, bytes / time);
    if (job.latency !== undefined) remember(this.#latencies, job.latency);
  }

  /** The job that will take longest, if that is long enough to share with an idle connection. */
  laggard(jobs: readonly RangeJob[]): RangeJob | undefined {
    const now = performance.now();
    let longest = Math.max(RANGE_TIME, 6 * this.#roundTrip);
    let laggard: RangeJob | undefined;
    for (const job of jobs) {
      const left = job.end - job.position;
      if (job.blocked || job.latency === undefined || left < SMALLEST_RANGE) continue;
      const { bytes, time } = job.flow(now);
      if (time > RANGE_TIME / 2 && (left * time) / bytes > longest) [laggard, longest] = [job, (left * time) / bytes];
    }
    return laggard;
  }

  /** Takes a measurement, and returns the jobs that a new connection would finish sooner. */
  tick(jobs: readonly RangeJob[], mostConnections: number): RangeJob[] {
    const now = performance.now();
    const latency = median(this.#latencies);
    const waiting = jobs.filter((job) => !job.blocked && job.sentAt !== undefined);
    const flows = waiting.filter((job) => job.latency !== undefined).map((job) => job.flow(now));
    const fastest = Math.max(
      this.#soloRate,
      ...flows.filter(({ time }) => time > SHORTEST_OF_MANY).map(({ bytes, time }) => bytes / time),
    );
    const waitingSince = Math.min(...waiting.map((job) => (job.latency === undefined && job.sentAt) || Infinity));
    this.#width.observe({
      now,
      bytes: this.#bytes,
      active: jobs.length,
      fastest,
      latency: this.#roundTrip,
      waitingSince,
      failedAt: Math.max(...jobs.map((job) => job.failedAt)),
      most: mostConnections,
    });
    this.#soloRate = 0;
    const rates = flows.filter(({ time }) => time > 100).map(({ bytes, time }) => bytes / time);
    const usual = median([...rates, ...this.#rates]);
    return usual > 0 ? waiting.filter((job) => straggles(job, now, usual, latency)) : [];
  }
}

function straggles(job: RangeJob, now: number, usualRate: number, latency: number): boolean {
  // Each replacement doubles our patience, so a range that is slow on any connection is left in peace.
  const patience = 2 ** job.replacements;
  if (job.latency === undefined) return now - (job.sentAt ?? now) > patience * Math.max(2000, 10 * latency);
  const { bytes, time } = job.flow(now);
  if (time < patience * Math.max(200, 4 * latency)) return false;
  const left = job.end - job.position;
  return bytes / time < usualRate / 4 && left / (bytes / time) > 3 * latency + left / usualRate;
}

function remember(values: number[], value: number): void {
  if (values.push(value) > REMEMBERED) values.shift();
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0;
}
