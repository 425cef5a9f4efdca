import { setMaxListeners } from 'node:events';
import type { Writable } from 'node:stream';
import { inspect } from 'node:util';
import { parseUrl, type RetryEvent, StorageError, type StorageObject } from '../index.js';
import { formatDuration, printable } from './format.js';
import type { ProgressBars } from './progress.js';
import { openOutput } from './stdio.js';

/** The reader of standard output has gone. The command ends quietly. */
export class PipeClosed extends Error {}

/** The flags that say what is printed. */
export interface OutputFlags {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
}

/** The most characters of results that wait to be written together. */
const BATCH = 64 * 1024;
/** Many requests often fail together, and one line stands for them all. */
const SAME_RETRY_MS = 1000;

/** All that a command prints: data on standard output, and the rest on standard error. */
export class Output {
  /** What an interrupted command has kept, if running it again goes on from there. */
  kept: string | undefined;
  /** Warnings to give if the command succeeds. A part of the command withdraws its own once it no longer holds. */
  readonly finalWarnings = new Set<string>();
  /** How many warnings have been given. */
  warnings = 0;
  readonly #flags: OutputFlags;
  readonly #signal: AbortSignal;
  readonly #stdout = openOutput();
  #bars: ProgressBars | undefined;
  #failure: Error | undefined;
  #batch = '';
  /** When each number of attempt was last shown. */
  readonly #retriesShown = new Map<number, number>();

  constructor(flags: OutputFlags, signal: AbortSignal) {
    this.#flags = flags;
    this.#signal = signal;
    setMaxListeners(0, signal);
    this.#stdout.on('error', (error) => this.#fail(error));
    process.stderr.on('error', () => {});
  }

  /** Whether standard output takes no more. */
  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  /** Writes data as it is, at the pace of the reader. */
  async write(data: string | Uint8Array): Promise<void> {
    this.#sendBatch();
    await this.#send(this.#stdout, data);
    if (this.#failure) throw this.#failure;
  }

  /** Prints one result: `record` under `--json`, and otherwise `lines`. Results that come together are written together. */
  async print(record: object, ...lines: string[]): Promise<void> {
    const texts = this.#flags.json ? [JSON.stringify(record)] : lines;
    if (texts.length === 0) return;
    if (this.#batch === '') setImmediate(() => this.#sendBatch());
    this.#batch += `${(process.stdout.isTTY ? texts.map(printable) : texts).join('\n')}\n`;
    if (this.#batch.length >= BATCH || this.#stdout.writableNeedDrain || this.#failure) await this.finishPrinting();
  }

  /** Writes the results that are waiting, and throws if standard output has failed. */
  async finishPrinting(): Promise<void> {
    await this.#sendBatch();
    if (this.#failure) throw this.#failure;
  }

  /** Like `print`, for work that must not stop half way when the reader leaves. */
  mention(record: object, ...lines: string[]): Promise<void> {
    return this.print(record, ...lines).catch(unlessClosed);
  }

  /** Like `mention`, for a change. It is written at once, so that a command that is killed has told what it did. */
  async account(record: object, ...lines: string[]): Promise<void> {
    await this.mention(record, ...lines);
    await this.finishPrinting().catch(unlessClosed);
  }

  /** A line for people, left out under `--quiet` and `--json`. */
  note(text: string): void {
    if (!this.#flags.quiet && !this.#flags.json) this.#say(printable(text));
  }

  /** Whether anything is said of an object that is simply done. */
  get itemises(): boolean {
    return Boolean(this.#flags.json || this.#flags.verbose);
  }

  /** A note for `--verbose`. */
  detail(text: string): void {
    if (this.#flags.verbose) this.note(text);
  }

  /** A note for one who is watching: on a terminal, or under `--verbose`. */
  summary(text: string): void {
    if (process.stderr.isTTY || this.#flags.verbose) this.note(text);
  }

  retry({ error, attempt, retries, delay }: RetryEvent): void {
    const now = performance.now();
    if (!this.#flags.verbose && now - (this.#retriesShown.get(attempt) ?? -Infinity) < SAME_RETRY_MS) return;
    this.#retriesShown.set(attempt, now);
    this.summary(`retry ${attempt} of ${retries} in ${formatDuration(delay)}: ${error.message}`);
  }

  /** Something that the user should know even under `--quiet`, though the command goes on. */
  warn(message: string): void {
    this.warnings++;
    this.#say(this.#flags.json ? JSON.stringify({ warning: message }) : `${paint(33, 'afs:')} ${printable(message)}`);
  }

  /** One line for the error, or for each of its failures. */
  error(thrown: unknown): void {
    const error = asStorageError(thrown);
    if (error.url) this.dropBar(error.url);
    if (error.failures) {
      for (const failure of error.failures) this.error(failure);
    } else if (this.#flags.json) {
      this.#say(JSON.stringify({ error: errorRecord(error) }));
    } else {
      this.#say(`${paint(31, 'afs:')} ${printable(error.message)}`);
      if (this.#flags.verbose) this.#say(`  code: ${error.code}`);
      if (this.#flags.verbose && error.cause) this.#say(`  cause: ${describeCause(error.cause)}`);
    }
  }

  /** Runs `work` with progress bars where a terminal can show them, and with `undefined` elsewhere. */
  async withProgress<Result>(work: (bars: ProgressBars | undefined) => Promise<Result>): Promise<Result> {
    if (!process.stderr.isTTY || process.env.TERM === 'dumb' || this.#flags.quiet) return work(undefined);
    const { ProgressBars } = await import('./progress.js');
    const bars = new ProgressBars(process.stderr);
    this.#bars = bars;
    try {
      return await work(bars);
    } finally {
      bars.stop();
    }
  }

  dropBar(url: string): void {
    this.#bars?.drop(url);
  }

  /** Waits until all that was printed has left the process. */
  async flush(): Promise<void> {
    this.#sendBatch();
    for (const stream of [this.#stdout, process.stderr]) {
      if (stream.writableLength > 0) await this.#send(stream, '');
    }
  }

  #sendBatch(): Promise<void> | undefined {
    const text = this.#batch;
    if (text === '') return undefined;
    this.#batch = '';
    if (process.stdout.isTTY) this.#bars?.erase();
    return this.#send(this.#stdout, text);
  }

  #send(stream: Writable, data: string | Uint8Array): Promise<void> {
    if (stream === this.#stdout && this.#failure) return Promise.resolve();
    return new Promise((resolve) => {
      const done = (error?: unknown) => {
        if (error instanceof Error && stream === this.#stdout) this.#fail(error);
        this.#signal.removeEventListener('abort', done);
        resolve();
      };
      stream.write(data, done);
      // A reader that has stalled must not hold up a signal.
      if (this.#signal.aborted) resolve();
      else if (stream.writableLength > 0) this.#signal.addEventListener('abort', done);
    });
  }

  #fail(error: NodeJS.ErrnoException): void {
    this.#failure ??=
      error.code === 'EPIPE' || error.code === 'ECONNRESET'
        ? new PipeClosed()
        : new StorageError('UNKNOWN', `cannot write to standard output: ${error.message}`);
  }

  #say(line: string): void {
    this.#sendBatch();
    this.#bars?.erase();
    process.stderr.write(`${line}\n`);
  }
}

/** An object as it may be printed: plain data, with no secret in its URL. */
export function objectRecord(object: StorageObject): StorageObject {
  return { ...object, url: withoutSecrets(object.url) };
}

export function errorRecord({ code, message, url }: StorageError): object {
  return { code, message, url };
}

export function withoutSecrets(url: string): string {
  return String(parseUrl(url));
}

function unlessClosed(error: unknown): void {
  if (!(error instanceof PipeClosed)) throw error;
}

function asStorageError(error: unknown): StorageError {
  if (error instanceof StorageError) return error;
  return new StorageError('UNKNOWN', error instanceof Error ? error.message : String(error), { cause: error });
}

function describeCause(cause: unknown): string {
  const text = cause instanceof Error ? (cause.stack ?? cause.message) : inspect(cause);
  return text.split('\n').map(printable).join('\n');
}

function paint(colour: number, text: string): string {
  const wanted = process.stderr.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return wanted ? `\x1b[${colour}m${text}\x1b[0m` : text;
}
