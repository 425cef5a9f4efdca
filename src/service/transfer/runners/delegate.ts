import type { Delegate, DelegatedFile, FileOutcome } from '../../../core/delegate.js';
import { DirectRunner } from './direct.js';
import type { Change, Job, Setting } from './runner.js';

/** Hands files to a delegate, and does all else directly. */
export class DelegateRunner extends DirectRunner {
  /** The delegate takes one file at a time. */
  #lastHandOver: Promise<unknown> = Promise.resolve();

  constructor(
    setting: Setting,
    private readonly delegate: Delegate,
  ) {
    super(setting);
  }

  /** Files go in the order of the listing where they can, so that a second run cuts them into the same batches. */
  override async start(job: Job): Promise<void> {
    const { rules, backup, source, destination } = this.setting;
    const { step } = job;
    // What the delegate finds out for itself, it finds out without the listings' evidence.
    const mayDecide = step.action === 'look' || (step.action === 'compare' && rules.compare === 'content');
    if (step.pair.source.object.type !== 'file' || backup || !(step.action === 'write' || mayDecide))
      return super.start(job);
    const change = {
      ...job,
      step: { action: 'write', reason: 'always', pair: step.pair },
      source,
      dest: destination.store,
    } as const;
    await this.#handOver(change, mayDecide ? rules.overwrite : undefined);
  }

  override async drain(): Promise<void> {
    await super.drain();
    await this.delegate.drain();
    await super.drain();
  }

  protected override change(change: Change): Promise<void> {
    const isFile = change.step.action === 'write' && change.step.pair.source.object.type === 'file';
    return isFile ? this.#handOver(change) : super.change(change);
  }

  async #handOver(change: Change, undecided?: DelegatedFile['overwrite']): Promise<void> {
    const { rules, report } = this.setting;
    const { step, place } = change;
    const { pair } = step;
    await this.prepare(change);
    const progress = report.progressOf(pair.source);
    let isDone = false;
    const reached = (bytes: number, done: boolean) => {
      if (isDone) return;
      isDone = done;
      progress.reached(bytes);
      if (done) progress.finished();
    };
    const settle = async (outcome: FileOutcome) => {
      if ('bytes' in outcome) reached(outcome.bytes, true);
      else if (!isDone) progress.dropped();
      if ('error' in outcome) return this.failed(outcome.error, pair, place);
      if ('skipped' in outcome) return report.skipped(pair, place, outcome.skipped);
      this.sources?.noteMoved(pair.source.object.path);
      return report.written(pair, place, outcome.bytes);
    };
    const { at, path } = this.target(change);
    const file = {
      object: pair.source.object,
      dest: { url: at.href, path },
      inTree: rules.isTree,
      overwrite: undecided ?? (rules.overwrite === 'never' ? 'never' : 'always'),
      compare: rules.compare,
      reached,
      settle,
    };
    const handedOver = this.#lastHandOver.then(() => this.delegate.add(file));
    this.#lastHandOver = handedOver.catch(() => {});
    await handedOver;
  }
}
