const SHORTEST_WINDOW = 200;
const FIRST_REST = 5000;
const LONGEST_REST = 60_000;
/** Fewer connections are kept if they give this share of the rate, and more if they give this multiple. */
const AS_FAST = 0.93;
const FASTER = 1.08;

/** What a read is doing at one moment. Times are in milliseconds, rates in bytes a millisecond. */
export interface Sample {
  now: number;
  /** Received so far. */
  bytes: number;
  /** Connections that wait on the store, not on the consumer. */
  busy: number;
  /** The best rate of one connection since the last sample. */
  fastest: number;
  latency: number;
}

/**
 * How many connections a read uses. It starts wide. When the best rate of one connection says that far fewer, or more,
 * would fill the link, it tries that number, and keeps it only if the total rate agrees.
 */
export class Width {
  limit: number;
  /** The total rate, once it is measured. */
  rate: number | undefined;
  #fastest = 0;
  #window: Sample | undefined;
  #warm = false;
  #beforeTrial: { limit: number; rate: number } | undefined;
  #rest = FIRST_REST;
  #restingUntil = 0;
  #lastTrial: number | undefined;
  #blindTrials = 0;

  constructor(private readonly most: number) {
    this.limit = most;
  }

  observe(sample: Sample): void {
    this.#fastest = Math.max(this.#fastest, sample.fastest);
    this.#lastTrial ??= sample.now;
    // A rate tells about a width only if that many connections were at work throughout.
    if (sample.busy !== this.limit) this.#window = undefined;
    else this.#window ??= sample;
    if (!this.#window || sample.now - this.#window.now < Math.max(SHORTEST_WINDOW, 4 * sample.latency)) return;
    const rate = (sample.bytes - this.#window.bytes) / (sample.now - this.#window.now);
    this.#window = sample;
    if (this.#warm && rate > 0) this.#decide(rate, sample.now);
    else this.#warm = true;
  }

  #decide(rate: number, now: number): void {
    const before = this.#beforeTrial;
    this.#beforeTrial = undefined;
    // What one connection could do before the link changed says nothing now.
    if (!before && rate < (this.rate ?? 0) / 2) this.#fastest = 0;
    this.rate = rate;
    if (before && rate < before.rate * (this.limit < before.limit ? AS_FAST : FASTER)) {
      this.#change(before.limit);
      this.rate = before.rate;
      this.#fastest = 0;
      this.#restingUntil = now + this.#rest;
      this.#rest = Math.min(2 * this.#rest, LONGEST_REST);
      return;
    }
    const proposed = now < this.#restingUntil ? this.limit : this.#propose(rate, now);
    if (proposed === this.limit) return;
    this.#beforeTrial = { limit: this.limit, rate };
    this.#lastTrial = now;
    this.#change(proposed);
  }

  #propose(rate: number, now: number): number {
    const wider = Math.min(this.most, 2 * this.limit);
    // Half as many again, and one, cover the pauses between requests.
    const needed = Math.ceil((1.5 * rate) / Math.max(this.#fastest, rate / this.limit)) + 1;
    if (needed <= this.limit / 2) return needed;
    if (needed > this.limit + 1 && wider > this.limit) return wider;
    // Links change, and a connection that has always shared one has never shown its best.
    if (now - (this.#lastTrial ?? now) < 2 * this.#rest) return this.limit;
    return this.#blindTrials++ % 2 === 1 && wider > this.limit
      ? wider
      : Math.max(Math.min(2, this.most), this.limit >> 1);
  }

  #change(limit: number): void {
    // New connections need a window to come up to speed.
    this.#warm = limit < this.limit;
    this.#window = undefined;
    this.limit = limit;
  }
}
