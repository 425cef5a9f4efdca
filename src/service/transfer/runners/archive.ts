import { isWithin } from '../../../core/containment.js';
import type { Location } from '../../../core/location.js';
import type { Batch, BatchEntry } from '../../../core/manager.js';
import { type Erase, eraseNow } from '../../delete/erase.js';
import type { Found } from '../../store/found.js';
import { writeDirectory } from '../../store/put.js';
import type { Directory } from '../directories.js';
import { type Copied, copyIntoBatch, type FileCopy } from '../file/copy-file.js';
import { Arrival } from '../proof/arrival.js';
import type { ProvenExtras } from '../proof/extras.js';
import { removeExtras, SourceRemoval } from '../removal.js';
import type { SourcePair } from '../steps.js';
import { type Job, Runner } from './runner.js';

/** Changes a store that changes only as a whole. The steps join one batch, in their order. */
export class ArchiveRunner extends Runner {
  readonly #leaveOut: Erase = async (_, doomed) => {
    const batch = await this.setting.destination.batch();
    for (const { at } of doomed) batch.remove(at.asFile());
    return new Map();
  };
  /** Within one archive, a move's deletions join the batch, so that it is one rewrite. */
  readonly #isWithinOne = this.setting.source.manager === this.setting.destination.store.manager;
  override readonly sources = this.setting.rules.isMove
    ? new SourceRemoval(this.eraser(this.setting.source, this.#isWithinOne ? this.#leaveOut : eraseNow))
    : undefined;
  /** A move's copies, whose sources must outlast the commit. */
  readonly #uncommitted: [FileCopy, Copied][] = [];
  /** For each path that is being swapped, the steps that wait for it. */
  readonly #swaps = new Map<string, (() => Promise<void>)[]>();
  /** Old entries are left out in favour of what is being added, so nothing may fail. */
  #isSwapping = false;

  override async start(job: Job): Promise<void> {
    const waiting = this.#waitingFor(job.place.path);
    if (!waiting) return super.start(job);
    job.step.pair.source.body = undefined;
    waiting.push(() => super.start(job));
  }

  protected async perform(job: Job): Promise<void> {
    const { destination, report, rules, separation, backup } = this.setting;
    const { turn, leave } = destination.queue();
    const { pair } = job.step;
    let isHalfTaken = false;
    try {
      const change = await this.resolve(job);
      if (!change) return;
      const { source, dest, place } = change;
      await separation.prove('');
      if (!this.#isSwapping) await backup?.beforeReplacing(place, { item: pair.source, source, dest }, rules);
      const needsDigests = this.sources && ((version: Found) => Arrival.needsDigests(change, version));
      const copy = {
        item: pair.source,
        source,
        dest,
        to: place.at,
        progress: report.progressOf(pair.source),
        needsDigests,
      };
      const terms = this.#termsFor(rules.isSameFile ? place : pair.source, dest.options.mode);
      const batch = async () => amended(await turn(), terms);
      const copied = await copyIntoBatch(copy, rules, batch, () => (isHalfTaken = true)).catch((error) => {
        copy.progress.dropped();
        throw error;
      });
      isHalfTaken = false;
      copy.progress.finished();
      if (this.sources) this.#uncommitted.push([copy, copied]);
      this.sources?.noteMoved(pair.source.object.path);
      await report.written(pair, place, copied.bytes, copied.hasGrown);
    } catch (error) {
      // A batch cannot go on past an entry that it has half taken.
      if (!isHalfTaken && !this.#isSwapping) throw error;
      report.outcomes.stop(error, pair.source);
    } finally {
      leave();
    }
  }

  async enterDirectory({ path, parent, attributes, source, dest, isWanted, isStale }: Directory): Promise<void> {
    if (!isWanted || (dest && !isStale)) return;
    const { destination, separation } = this.setting;
    const at = parent ? destination.locate(path) : destination.root;
    const add = async () => {
      await separation.prove('');
      await destination.inTurn((batch) =>
        writeDirectory(destination.store, at, attributes, amended(batch, this.#termsFor(source))),
      );
    };
    const waiting = this.#waitingFor(path);
    await (waiting ? waiting.push(add) : add());
  }

  async makeDirectory(): Promise<void> {}

  async beginSwap({ path }: SourcePair): Promise<void> {
    this.#swaps.set(path, []);
  }

  async removeExtras(proof: ProvenExtras): Promise<void> {
    const { destination, report, separation, backup } = this.setting;
    await separation.prove('');
    await removeExtras(proof, this.eraser(destination.store, this.#leaveOut), backup, (extra) => report.deleted(extra));
  }

  async endSwaps(paths: readonly string[]): Promise<void> {
    this.#isSwapping = true;
    for (const step of paths.flatMap((path) => this.#swaps.get(path) ?? [])) await step();
    await this.drain();
  }

  async finish(sourceRoot?: Location): Promise<void> {
    const { destination, pool, report } = this.setting;
    if (!this.#isWithinOne) await destination.commit();
    for (const [copy, copied] of this.#uncommitted) {
      const remove = async () => this.sources?.remove(await Arrival.prove(copy, copied));
      await pool.add(() => remove().catch((error) => report.failed(error, copy.item)));
    }
    await this.sources?.finish(sourceRoot);
    await destination.commit();
  }

  abandon(): Promise<void> {
    return this.setting.destination.abort();
  }

  /** An entry that is edited, or moved within its archive, stays what it was, so it keeps what a copy would lose. */
  #termsFor(origin: { at: Location } | undefined, forcedMode?: number): Partial<BatchEntry> {
    const { isMove, isSameFile, isTree } = this.setting.rules;
    const isRenamed = isMove && this.#isWithinOne;
    const isLast = !isTree && !isRenamed;
    if (!origin || !(isRenamed || isSameFile)) return { isLast };
    return { isLast, continues: { at: origin.at, keepsMode: forcedMode === undefined } };
  }

  #waitingFor(path: string): (() => Promise<void>)[] | undefined {
    for (const [swapped, waiting] of this.#swaps) if (isWithin(path, swapped)) return waiting;
    return undefined;
  }
}

/** The same batch, but each addition has these terms. */
function amended(batch: Batch | undefined, terms: Partial<BatchEntry>): Batch | undefined {
  return (
    batch && {
      add: (at, entry, body) => batch.add(at, { ...entry, ...terms }, body),
      remove: (at) => batch.remove(at),
      commit: () => batch.commit(),
      abort: () => batch.abort(),
    }
  );
}
