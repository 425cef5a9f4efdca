import type { ProgressEvent } from '../core/options.js';

type FileProgress = ProgressEvent['file'];

/** Adds up the progress of a manifest's files. One that starts again, as after a damaged cache entry, counts once. */
export class ManifestProgress {
  totalFiles: number;
  readonly #onProgress: ((event: ProgressEvent) => void) | undefined;
  readonly #active = new Map<string, FileProgress>();
  #files = 0;
  #bytes = 0;

  constructor(totalFiles: number, onProgress?: (event: ProgressEvent) => void) {
    this.totalFiles = totalFiles;
    this.#onProgress = onProgress;
  }

  /** The `onProgress` of a call that reads this file. */
  of(path: string, url: string): ((event: ProgressEvent) => void) | undefined {
    return this.#onProgress && (({ file: { bytes, size } }) => this.reach({ url, path, bytes, size }));
  }

  reach(now: Omit<FileProgress, 'done'>): void {
    const before = this.#active.get(now.path)?.bytes ?? 0;
    const file = { ...now, bytes: Math.max(before, now.bytes), done: false };
    this.#bytes += file.bytes - before;
    this.#active.set(file.path, file);
    this.#emit(file);
  }

  finish(path: string, url: string): void {
    const file = this.#active.get(path) ?? { url, path, bytes: 0 };
    this.#active.delete(path);
    this.#files++;
    this.#emit({ ...file, done: true });
  }

  #emit(file: FileProgress): void {
    // A manifest has no sizes, so the total is known only once every file has begun.
    let totalBytes = this.#files + this.#active.size === this.totalFiles ? this.#bytes : Number.NaN;
    for (const { size = Number.NaN, bytes } of this.#active.values()) totalBytes += Math.max(0, size - bytes);
    const event = { bytes: this.#bytes, files: this.#files, totalFiles: this.totalFiles, file };
    this.#onProgress?.(Number.isNaN(totalBytes) ? event : { ...event, totalBytes });
  }
}
