import { eraseNothing } from '../../delete/erase.js';
import { bytesIn } from '../../store/found.js';
import type { ProvenExtras } from '../proof/extras.js';
import { removeExtras } from '../removal.js';
import { type Job, Runner } from './runner.js';

/** Reports each step, and changes nothing. */
export class DryRunner extends Runner {
  override start(job: Job): Promise<void> {
    const { action, pair } = job.step;
    if (action === 'write' || action === 'update') pair.source.body = undefined;
    return super.start(job);
  }

  protected async perform(job: Job): Promise<void> {
    const change = await this.resolve(job);
    if (!change) return;
    const { step, place, parent } = change;
    const { report, destination } = this.setting;
    if (step.action === 'update') return report.updated(step.pair, place, step.attributes.mode !== undefined);
    await destination.checkDirectory(parent.path);
    await this.checkLink(change, { mayProbe: false });
    await report.written(step.pair, place, bytesIn(step.pair.source.object));
  }

  async beginSwap({ path }: { path: string }): Promise<void> {
    this.setting.destination.redirect(path);
  }

  async makeDirectory(): Promise<void> {}

  removeExtras(proof: ProvenExtras): Promise<void> {
    const { destination, report } = this.setting;
    return removeExtras(proof, this.eraser(destination.store, eraseNothing), undefined, (extra) =>
      report.deleted(extra),
    );
  }

  async enterDirectory(): Promise<void> {}
  async endSwaps(): Promise<void> {}
  async finish(): Promise<void> {}
  async abandon(): Promise<void> {}
}
