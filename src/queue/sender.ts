import { createHash } from 'node:crypto';
import type { Delegate, DelegatedFile, FileOutcome } from '../core/delegate.js';
import { hasCode, StorageError } from '../core/errors.js';
import type { Service } from '../core/service.js';
import type { Backlog } from './backlog.js';
import type { Batcher } from './batcher.js';
import { JOB_VERSION, type Job, type JobFile } from './job.js';
import type { Ledger } from './ledger.js';

/** What one queued transfer works with. */
export interface Run {
  fs: Service;
  /** What all the jobs of the run share. */
  common: Pick<Job, 'action' | 'source' | 'dest' | 'options'>;
  /** Whether a file that is finished would be listed again, so that a restart must be told of it. */
  listsFinished: boolean;
  destIsLocal: boolean;
  batcher: Batcher;
  backlog: Backlog;
  ledger: Ledger;
  /** Stops the whole transfer. */
  controller: AbortController;
}

/** Takes the files that the service would have carried, and sends them to the workers in batches. */
export class Sender implements Delegate {
  /** `files` starts as the number that the run has finished and will not list again. */
  constructor(
    private readonly run: Run,
    private files: number,
  ) {}

  async add(file: DelegatedFile): Promise<void> {
    this.files++;
    if (this.run.batcher.add(file)) await this.#flush();
  }

  async drain(): Promise<void> {
    await this.run.ledger.setGoal(this.files);
    await this.#flush();
    await this.run.backlog.shrinkTo(0);
  }

  /** A failure here is the run's, not one file's. */
  async #flush(): Promise<void> {
    const { batcher, controller } = this.run;
    await this.#send(batcher.take()).catch((error) => {
      controller.abort(error);
      throw error;
    });
  }

  async #send(files: DelegatedFile[]): Promise<void> {
    const { common, backlog, ledger, listsFinished } = this.run;
    const [first] = files;
    if (!first) return;
    const { inTree, compare } = first;
    const { overwrite } = files.find((file) => file.overwrite !== 'always') ?? first;
    const dest = inTree ? common.dest : first.dest.url;
    const job: Job = { version: JOB_VERSION, ...common, dest, inTree, overwrite, compare, files: files.map(toJobFile) };
    const isKnowable = listsFinished && inTree && job.files.every(({ version, modified }) => version ?? modified);
    const digest = isKnowable ? digestOf(job.files) : '';
    // One look at the destination finds out if it has been emptied since.
    if (digest && (await ledger.has(digest)) && (await this.#sizeAtDest(first)) === first.object.size) {
      for (const file of files) await file.settle({ bytes: file.object.size ?? 0 });
      return;
    }
    const id = ledger.newId();
    const key = common.action === 'move' ? id : digest;
    await backlog.add(id, { key, job, files, check: (outcomes) => this.#checkShared(files, outcomes) });
  }

  /** A local path names another place on each machine, unless they all mount one disk there. */
  async #checkShared(files: readonly DelegatedFile[], outcomes: readonly FileOutcome[]): Promise<void> {
    const written = files[outcomes.findIndex((outcome) => 'bytes' in outcome)];
    if (!written || !this.run.destIsLocal || (await this.#sizeAtDest(written)) !== undefined) return;
    const reason =
      'a worker wrote this file, but it is not here; a local path must be on a disk that all of them share';
    throw new StorageError('NOT_FOUND', reason, { url: written.dest.url });
  }

  async #sizeAtDest({ dest }: DelegatedFile): Promise<number | undefined> {
    const { fs, controller } = this.run;
    try {
      return (await fs.stat(dest.url, { signal: controller.signal })).size;
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND', 'PERMISSION_DENIED')) return undefined;
      throw error;
    }
  }
}

function toJobFile({ object: { path, size, version, modified, mode }, dest, inTree }: DelegatedFile): JobFile {
  return { path, to: inTree && dest.path !== path ? dest.path : undefined, size, version, modified, mode };
}

export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 22);
}
