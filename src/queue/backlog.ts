import { abortable, sleep } from '../core/abort.js';
import type { DelegatedFile, FileOutcome } from '../core/delegate.js';
import { StorageError } from '../core/errors.js';
import { type Job, parseOutcome, parseProgress } from './job.js';
import type { JobState, Ledger, Tally } from './ledger.js';
import type { ProducerOptions } from './options.js';

const POLL_INTERVAL = 100;
const UNATTENDED_TIME = 10_000;

/** A batch that is in Redis. One that an earlier producer sent has neither job nor files. */
export interface Batch {
  /** What its tally is to be kept under; `''` for nothing. */
  key: string;
  job?: Job;
  files: readonly DelegatedFile[];
  /** Gets the outcomes before they count. */
  check?(outcomes: readonly FileOutcome[]): Promise<void>;
}

/** The batches that are waiting or under way. It asks Redis how they stand, so no event can be missed in an outage. */
export class Backlog {
  readonly #batches = new Map<string, Batch>();
  #sending: string | undefined;
  #wake = () => {};
  #unattendedSince: number | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly isMove: boolean,
    private readonly options: ProducerOptions,
    private readonly signal: AbortSignal,
  ) {}

  get ids(): string[] {
    return [...this.#batches.keys()];
  }

  adopt(id: string, key: string): void {
    this.#batches.set(id, { key, files: [] });
  }

  /** Waits for room first. */
  async add(id: string, batch: Batch & { job: Job }): Promise<void> {
    await this.shrinkTo((this.options.backlog ?? 128) - 1);
    this.#sending = id;
    this.#batches.set(id, batch);
    await this.ledger.enqueue(id, batch.key, batch.job);
    this.#sending = undefined;
  }

  async shrinkTo(size: number): Promise<void> {
    while (this.#batches.size > size) {
      const polled = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      await abortable(polled, this.signal);
    }
  }

  /** Follows the batches until the signal aborts or something fails. */
  async watch(): Promise<never> {
    for (;;) {
      const states = await this.ledger.poll(this.ids.filter((id) => id !== this.#sending));
      for (const state of states) await this.#update(state, this.#batches.get(state.id) as Batch);
      this.#noteAttendance(states);
      this.#wake();
      await sleep(POLL_INTERVAL, this.signal);
    }
  }

  async #update(state: JobState, batch: Batch): Promise<void> {
    const { id, stage } = state;
    const { key, job, files } = batch;
    if (stage === 'lost' && job) return this.ledger.enqueue(id, key, { ...job, resent: true });
    if (stage === 'waiting' || stage === 'begun') {
      for (const [index, bytes, done] of parseProgress(state.progress)) files[index]?.reached(bytes, done === true);
      return;
    }
    const outcomes = outcomesOf(state, job?.files.length);
    await batch.check?.(outcomes);
    await this.ledger.retire(id, key, this.#tallyOf(outcomes));
    for (const [index, file] of files.entries()) await file.settle(outcomes[index] as FileOutcome);
    this.#batches.delete(id);
  }

  /** What a move has moved stays so. A copy's batch is finished only if it wrote every file. */
  #tallyOf(outcomes: readonly FileOutcome[]): Tally | undefined {
    const written = outcomes.filter((outcome) => 'bytes' in outcome);
    if (written.length === 0 || (!this.isMove && written.length < outcomes.length)) return undefined;
    return [written.length, written.reduce((sum, { bytes }) => sum + bytes, 0)];
  }

  #noteAttendance(states: readonly JobState[]): void {
    const isUnattended = states.length > 0 && states.every(({ stage }) => stage === 'waiting');
    this.#unattendedSince = isUnattended ? (this.#unattendedSince ?? Date.now()) : undefined;
    if (Date.now() - (this.#unattendedSince ?? Infinity) < UNATTENDED_TIME) return;
    this.#unattendedSince = Infinity;
    this.options.onWarning?.('no worker is free to take a batch; "afs worker" starts one');
  }
}

/** A report is a list with an outcome for each file, or one error for them all. */
function outcomesOf({ report, failure }: JobState, count: number | undefined): FileOutcome[] {
  const list = Array.isArray(report) ? report : undefined;
  return Array.from({ length: count ?? list?.length ?? 0 }, (_, index) => {
    if (failure) return { error: new StorageError('UNAVAILABLE', `no worker could finish its batch: ${failure}`) };
    return parseOutcome(list ? list[index] : typeof report === 'object' && report);
  });
}
