import { parentPath } from '../../core/location.js';
import type { Found } from '../store/found.js';
import { FoldingGuard } from './proof/spellings.js';
import type { Job, Runner, Setting } from './runners/runner.js';

/** What a resumable download keeps beside its file. A source of such a name must not land while one is under way. */
const PARTIAL_NAME = /\.partial(\.\w+)?$/;

/** Holds back the steps that are safe only after all the others: links, and names that may clash. */
export class Postponed {
  /** By their path in the source. */
  readonly #jobs = new Map<string, Job & { mayFold?: boolean }>();
  readonly #folding: FoldingGuard | undefined;

  constructor(
    private readonly setting: Setting,
    private readonly runner: Runner,
  ) {
    const { rules, destination } = setting;
    const { capabilities, manager } = destination.store;
    if (rules.isMove && rules.isTree && capabilities.directories === 'real' && manager.write)
      this.#folding = new FoldingGuard(destination);
  }

  /** Of two objects that a scan gives for one path, the later holds. */
  meet({ object, body, implied }: Found): void {
    if (body && !implied) this.#jobs.delete(object.path);
  }

  async startOrHold(job: Job): Promise<void> {
    const { rules, destination } = this.setting;
    const { manager, options } = destination.store;
    const { source } = job.step.pair;
    const isLink = source.object.type === 'symlink' && manager.symlink !== undefined;
    const mayFold = this.#folding?.isSuspect(job.place.path);
    const mayMeetPartial = options.resume && manager.stage && !source.body && PARTIAL_NAME.test(job.place.path);
    if (!rules.isTree || !(isLink || mayFold || mayMeetPartial)) return this.runner.start(job);
    // No other link may then take the place of this one's directory.
    if (isLink) await destination.checkDirectory(parentPath(job.place.path));
    source.body = undefined;
    this.#jobs.set(source.object.path, { ...job, mayFold });
  }

  async start(): Promise<void> {
    const { destination, report } = this.setting;
    await this.runner.drain();
    for (const job of this.#jobs.values()) {
      const { source } = job.step.pair;
      try {
        if (job.mayFold) await this.runner.drain().then(() => this.#folding?.check(job.place));
        if (source.object.type === 'symlink') destination.checkLink(job.place.path);
        await this.runner.start(job);
      } catch (error) {
        await report.failed(error, source, job.place);
      }
    }
  }
}
