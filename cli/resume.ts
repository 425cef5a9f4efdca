import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Location, type ProgressEvent, parseUrl, type TransferOptions } from '../index.js';
import type { Context } from './command.js';
import { plural } from './format.js';

/** How long Ctrl-C may be held up to ask a bucket what it has kept. */
const PATIENCE_MS = 2000;

/** Follows the progress of files to one place, to tell after Ctrl-C whether running the command again goes on from there. */
export class Resumption {
  readonly #underWay = new Set<string>();
  readonly #to: Location;
  #finished = 0;

  /** With `skipsFinished`, the command would not send a finished file again. */
  constructor(
    private readonly context: Context & { options: Pick<TransferOptions, 'resumeUploads'> },
    to: string | URL,
    private readonly skipsFinished: boolean,
  ) {
    this.#to = parseUrl(to);
  }

  /** Runs `work` with an `onProgress` that also calls `shown`. With no progress to show, nobody is there to be told. */
  async watch<Result>(
    shown: TransferOptions['onProgress'],
    work: (onProgress: TransferOptions['onProgress']) => Promise<Result>,
  ): Promise<Result> {
    if (!shown) return work(undefined);
    try {
      return await work((event) => {
        this.#notice(event);
        shown(event);
      });
    } catch (error) {
      const { call, output } = this.context;
      const kept = call.signal?.aborted && !this.#to.container && (await this.#whatIsKept());
      if (kept) output.kept = kept;
      throw error;
    }
  }

  #notice({ file: { path, done } }: ProgressEvent): void {
    if (done) this.#finished++;
    this.#underWay[done ? 'delete' : 'add'](path);
  }

  async #whatIsKept(): Promise<string | undefined> {
    if (this.skipsFinished && this.#finished > 0) return `it has finished ${plural(this.#finished, 'file')}`;
    if (this.#underWay.size === 0) return undefined;
    const to = this.#to;
    if (to.scheme === 'file') {
      const places = [to, ...[...this.#underWay].map((path) => to.child(path))];
      const isKept = places.some(({ href }) => existsSync(`${fileURLToPath(href)}.partial.afs`));
      return isKept ? 'the partial download is kept' : undefined;
    }
    const { fs, call, options } = this.context;
    if (
      !options.resumeUploads ||
      (await fs.capabilities(to.href, { ...call, signal: undefined })).directories !== 'prefixes'
    )
      return undefined;
    const look = { ...call, signal: AbortSignal.timeout(PATIENCE_MS), dryRun: true, olderThan: 0 };
    const leftovers = await fs.clean(to.href, look).catch(() => undefined);
    return leftovers?.bytes ? 'the uploaded parts are kept' : undefined;
  }
}
