import type { ProgressEvent } from '../core/options.js';

/** One file's share of the progress. */
export interface FileProgress {
  /** The size, once the file is open. */
  sized(size: number | undefined): void;
  /** Bytes so far. After a restart, those that were counted already are not counted again. */
  reached(bytes: number): void;
  finished(): void;
  /** Takes the file out of the totals. */
  dropped(): void;
}

const UNWATCHED: FileProgress = { sized() {}, reached() {}, finished() {}, dropped() {} };

/** Adds up the progress of an operation's files. */
export class Progress {
  #bytes = 0;
  #totalBytes = 0;
  #unsized = 0;
  #files = 0;
  #totalFiles = 0;

  constructor(private readonly onProgress: ((event: ProgressEvent) => void) | undefined) {}

  add(at: { toString(): string }, path: string, expected: number | undefined): FileProgress {
    const { onProgress } = this;
    if (!onProgress) return UNWATCHED;
    const url = String(at);
    let bytes = 0;
    let size = expected;
    const count = (sign: number) => {
      if (size === undefined) this.#unsized += sign;
      else this.#totalBytes += sign * size;
    };
    const sized = (actual: number | undefined) => {
      count(-1);
      size = actual;
      count(1);
    };
    const report = (done: boolean) => {
      const totalBytes = this.#unsized > 0 ? undefined : this.#totalBytes;
      onProgress({
        bytes: this.#bytes,
        totalBytes,
        files: this.#files,
        totalFiles: this.#totalFiles,
        file: { url, path, bytes, size, done },
      });
    };
    count(1);
    this.#totalFiles++;
    return {
      sized,
      reached: (total) => {
        if (total <= bytes) return;
        this.#bytes += total - bytes;
        bytes = total;
        report(false);
      },
      finished: () => {
        sized(bytes);
        this.#files++;
        report(true);
      },
      dropped: () => {
        sized(bytes);
        this.#totalFiles--;
      },
    };
  }
}
