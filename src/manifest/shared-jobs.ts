import { abortable, throwIfAborted } from '../core/abort.js';

interface Job<Result> {
  result: Promise<Result>;
  controller: AbortController;
  waiters: number;
}

/** Callers with one key share one run. It is aborted only when the last of them has left. */
export class SharedJobs<Result> {
  readonly #jobs = new Map<string, Job<Result>>();

  async join(key: string, signal: AbortSignal | undefined, start: (signal: AbortSignal) => Promise<Result>) {
    throwIfAborted(signal);
    let job = this.#jobs.get(key);
    if (!job) {
      const controller = new AbortController();
      job = { controller, waiters: 0, result: start(controller.signal) };
      this.#jobs.set(key, job);
    }
    job.waiters++;
    try {
      return await abortable(job.result, signal);
    } finally {
      const isLast = --job.waiters === 0;
      if ((isLast || !signal?.aborted) && this.#jobs.get(key) === job) this.#jobs.delete(key);
      if (isLast) {
        job.controller.abort();
        await job.result.catch(() => {});
      }
    }
  }
}
