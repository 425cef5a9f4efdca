const SHORTEST_WINDOW = 200;
/** Too many connections cost little and too few cost much, so widening is tried again sooner than narrowing. */
const FIRST_REST = { wider: 1000, narrower: 5000 };
const LONGEST_REST = 60_000;
/** Fewer connections are kept if they give this share of the rate, and more if they give this multiple. */
const AS_FAST = 0.93;
const FASTER = 1.08;
/** With fewer, the link would stand idle between one range and the next. */
const FEWEST = 3;
/** What a transfer starts with, and the most for a store that does not ask for more. */
export const USUAL_WIDTH = 16;

/** After such a gap between samples, bytes that had queued up make connections look fast for a while. */
const STALL = 150;
const AFTER_STALL = 1000;

type Direction = keyof typeof FIRST_REST;

/** What a read is doing at one moment. Times are in milliseconds, rates in bytes a millisecond. */
export interface Sample {
  now: number;
  /** Received so far. */
  bytes: number;
  /** Ranges under way. */
  active: number;
  /** The best rate of one of them. */
  fastest: number;
  latency: number;
  /** When the oldest request that has no reply yet was sent. */
  waitingSince: number;
  /** When a request of these ranges last failed. */
  failedAt?: number;
  /** The most connections that it may have now. */
  most: number;
}

/**
 * How many connections a read uses. It starts wide, tries fewer when the best rate of one connection says that they would
 * fill the link, and from then on keeps trying more. A trial is kept only if the total rate agrees.
 */
export class Width {
  limit: number;
  /** The total rate, once it is measured. */
  rate: number | undefined;
  #most: number;
  #fastest = 0;
  #window: Sample | undefined;
  #warm = false;
  #lastSampleAt = Infinity;
  #stalledAt = -Infinity;
  #beforeTrial: { limit: number; rate: number } | undefined;
  readonly #rest = { ...FIRST_REST };
  readonly #restingUntil = { wider: 0, narrower: 0 };
  #lastNarrowing: number | undefined;
  #widenedAt: number | undefined;

  constructor(first: number) {
    this.limit = first;
    this.#most = first;
  }

  observe(sample: Sample): void {
    this.#most = sample.most;
    if (this.limit > sample.most) {
      this.#beforeTrial = undefined;
      this.#change(sample.most);
    }
    if (sample.now - this.#lastSampleAt > STALL) this.#stalledAt = sample.now;
    // While connections are made anew, the total is low beside the best rate, as if the link were narrow.
    this.#stalledAt = Math.max(this.#stalledAt, sample.failedAt ?? -Infinity);
    this.#lastSampleAt = sample.now;
    this.#fastest = sample.now - this.#stalledAt < AFTER_STALL ? 0 : Math.max(this.#fastest, sample.fastest);
    this.#lastNarrowing ??= sample.now;
    this.#widenedAt ??= sample.now;
    // A rate tells about a width only if that many connections were at work throughout, and none was still logging in.
    if (sample.active !== this.limit || sample.waitingSince <= this.#widenedAt) this.#window = undefined;
    else this.#window ??= sample;
    if (!this.#window || sample.now - this.#window.now < Math.max(SHORTEST_WINDOW, 2 * sample.latency)) return;
    const rate = (sample.bytes - this.#window.bytes) / (sample.now - this.#window.now);
    this.#window = sample;
    if (this.#warm && rate > 0) this.#decide(rate, sample.now);
    else this.#warm = true;
  }

  #decide(rate: number, now: number): void {
    const before = this.#beforeTrial;
    this.#beforeTrial = undefined;
    const direction: Direction = before && this.limit < before.limit ? 'narrower' : 'wider';
    if (before && rate < before.rate * (direction === 'narrower' ? AS_FAST : FASTER)) {
      this.#restingUntil[direction] = now + this.#rest[direction];
      this.#rest[direction] = Math.min(2 * this.#rest[direction], LONGEST_REST);
      this.#change(before.limit);
      return;
    }
    // A link that has slowed down may now need other connections than before.
    if (!before && rate < (this.rate ?? 0) / 2) this.#restingUntil.wider = 0;
    this.rate = rate;
    if (before) this.#rest[direction] = FIRST_REST[direction];
    // After a trial that paid, go on the same way.
    const wider = Math.min(this.#most, Math.max(USUAL_WIDTH, 2 * this.limit));
    const further = direction === 'wider' ? wider : Math.max(FEWEST, this.limit >> 1);
    const proposed = before && further !== this.limit ? further : this.#propose(rate, now);
    if (proposed === this.limit) return;
    if (proposed < this.limit) this.#lastNarrowing = now;
    this.#beforeTrial = { limit: this.limit, rate };
    this.#change(proposed);
  }

  #propose(rate: number, now: number): number {
    if (now >= this.#restingUntil.narrower && this.limit > FEWEST) {
      // Half as many again, and one, cover the pauses between requests.
      const needed = Math.ceil((1.5 * rate) / Math.max(this.#fastest, rate / this.limit)) + 1;
      if (needed <= this.limit / 2) return Math.max(FEWEST, needed);
      // A connection that has always shared the link has never shown its best.
      if (now - (this.#lastNarrowing ?? now) > 2 * this.#rest.narrower) return Math.max(FEWEST, this.limit >> 1);
    }
    return now >= this.#restingUntil.wider ? Math.min(this.#most, Math.ceil((this.limit * 4) / 3)) : this.limit;
  }

  #change(limit: number): void {
    // New connections need a window to come up to speed.
    this.#warm = limit < this.limit;
    if (!this.#warm) this.#widenedAt = undefined;
    this.#window = undefined;
    this.#fastest = 0;
    this.limit = limit;
  }
}

/** How many rounds of parts an upload waits after a trial that did not pay. */
const ROUNDS_OF_REST = 8;

/** How many parts an upload sends at once. It doubles that for as long as the time of a part shows a gain in all. */
export class PartWidth {
  limit = USUAL_WIDTH;
  /** Of the parts that were started at this width. */
  #round = { bytes: 0, time: 0, parts: 0 };
  #beforeTrial: { limit: number; rate: number } | undefined;
  #rest = 0;

  constructor(private readonly most = USUAL_WIDTH) {}

  /** Gives what to call with the part's time, in milliseconds, once it is sent. */
  start(size: number): (time: number) => void {
    const round = this.#round;
    return (time) => {
      round.bytes += size;
      round.time += time;
      if (round === this.#round && ++round.parts >= this.limit / 2)
        this.#decide((this.limit * round.bytes) / round.time);
    };
  }

  #decide(rate: number): void {
    const before = this.#beforeTrial;
    this.#beforeTrial = undefined;
    this.#round = { bytes: 0, time: 0, parts: 0 };
    if (before && rate < before.rate * FASTER) {
      this.limit = before.limit;
      this.#rest = ROUNDS_OF_REST;
    } else if (this.#rest-- <= 0 && this.limit < this.most) {
      this.#beforeTrial = { limit: this.limit, rate };
      this.limit = Math.min(this.most, 2 * this.limit);
    }
  }
}
