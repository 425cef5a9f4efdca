import { setImmediate } from 'node:timers';
import type { Worker } from 'node:worker_threads';
import type { Created, NewFile, Status } from './file-system.js';

/** So many calls within so many milliseconds are a burst. */
const BURST = { calls: 100, within: 250 };
const BATCH = 32;
const IDLE = 1000;
/** Where a call takes longer than this, it waits on a network, and the thread pool's overlap is worth more. */
const SLOW_CALL = 2;
const REST = 10_000;

/** A path to `lstat`, a file to read, or one to create. */
export type Errand = string | { read: string; most: number } | NewFile;
export type Errands = Errand[];
export type Outcome = Status | Created | undefined;
export interface Results {
  outcomes: Outcome[];
  /** The median for an errand. A busy machine makes a few of them slow, and a network all. */
  usualTime: number;
}

type Settle = (outcome: Outcome) => void;

/**
 * Takes a burst of small system calls to a thread of its own, in batches. Handing one call to Node's thread pool costs
 * more than the call itself, and a small file needs seven.
 */
export class Burst {
  #thread: Worker | undefined;
  #state: 'off' | 'starting' | 'ready' = 'off';
  #since = 0;
  #calls = 0;
  #restingUntil = 0;
  #errands: Errands = [];
  /** For the errands that were sent, and then for those that wait. */
  readonly #settles: Settle[] = [];
  #idleTimer: NodeJS.Timeout | undefined;

  /** Whether to call `run`. Each question counts towards a burst. */
  isOn(): boolean {
    const now = performance.now();
    if (now < this.#restingUntil) return false;
    if (this.#state !== 'off') return this.#state === 'ready';
    if (now - this.#since > BURST.within) [this.#since, this.#calls] = [now, 0];
    if (++this.#calls === BURST.calls) this.#start().catch(() => this.#stop(Infinity));
    return false;
  }

  /** Resolves to `undefined`, with nothing changed, if the errand was not plain. */
  run<Result extends Outcome>(errand: Errand): Promise<Result | undefined> {
    return new Promise((resolve) => {
      if (this.#settles.push(resolve as Settle) === 1) this.#thread?.ref();
      const waiting = this.#errands.push(errand);
      if (waiting === BATCH) this.#send();
      else if (waiting === 1) setImmediate(() => this.#send());
    });
  }

  async #start(): Promise<void> {
    this.#state = 'starting';
    const { Worker } = await import('node:worker_threads');
    const thread = new Worker(new URL('./burst-thread.js', import.meta.url), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    this.#thread = thread;
    // A bundler may have left the thread's file out. The usual calls then do all.
    thread.on('message', (results) => this.#receive(results)).on('error', () => this.#stop(Infinity));
    thread.unref();
  }

  #stop(rest: number): void {
    this.#thread?.terminate();
    this.#thread = undefined;
    this.#state = 'off';
    this.#restingUntil = Math.max(this.#restingUntil, performance.now() + rest);
    this.#errands = [];
    for (const settle of this.#settles.splice(0)) settle(undefined);
  }

  #send(): void {
    const errands = this.#errands;
    if (errands.length === 0) return;
    this.#errands = [];
    const files = errands.filter((errand): errand is NewFile & { content: Uint8Array } => {
      return typeof errand !== 'string' && 'content' in errand && errand.content instanceof Uint8Array;
    });
    // A view is sent with all of its buffer, so the contents go into one that holds nothing else.
    const packed = new Uint8Array(files.reduce((sum, { content }) => sum + content.length, 0));
    let offset = 0;
    for (const file of files) {
      packed.set(file.content, offset);
      file.content = packed.subarray(offset, offset + file.content.length);
      offset += file.content.length;
    }
    this.#thread?.postMessage(errands, [packed.buffer]);
  }

  #receive({ outcomes, usualTime }: Results): void {
    this.#state = 'ready';
    for (const [index, settle] of this.#settles.splice(0, outcomes.length).entries()) settle(outcomes[index]);
    if (outcomes.length >= BATCH / 2 && usualTime > SLOW_CALL) this.#restingUntil = performance.now() + REST;
    if (this.#settles.length > 0) return;
    this.#thread?.unref();
    this.#idleTimer ??= setTimeout(() => this.#settles.length === 0 && this.#stop(0), IDLE).unref();
    this.#idleTimer.refresh();
  }
}
