import { asStorageError, type StorageError } from '../../core/errors.js';
import type { ObjectEvent, ProgressEvent } from '../../core/options.js';
import type { Difference, TransferResult } from '../../core/service.js';
import { type FileProgress, Progress } from '../../stream/progress.js';
import type { Outcomes, Place } from '../call/outcomes.js';
import { type Found, isDirectory } from '../store/found.js';
import type { Extra } from './proof/extras.js';
import type { Pair, SourcePair } from './steps.js';

/** Counts what a transfer does, and tells the user: by events and progress, or for `diff` as differences. */
export class Report {
  readonly result: TransferResult = { files: 0, bytes: 0, skipped: 0, deleted: 0 };
  /** Whether `extract` was asked for this file, and does not unpack it. */
  isLeftPacked?: (file: Found) => boolean;
  readonly #progress: Progress;
  /** Paths where a file and a directory change places, each of which is one difference. */
  readonly #swapped = new Set<string>();

  constructor(
    readonly outcomes: Outcomes,
    private readonly action: 'copy' | 'move',
    onProgress: ((event: ProgressEvent) => void) | undefined,
    private readonly onDifference?: (difference: Difference) => Promise<void>,
  ) {
    this.#progress = new Progress(onProgress);
  }

  progressOf({ at, object: { path, type, size } }: Found): FileProgress {
    return this.#progress.add(at, path, type === 'file' ? size : 0);
  }

  async written(pair: SourcePair, place: Place, bytes: number, hasGrown = false): Promise<void> {
    this.result.files++;
    this.result.bytes += bytes;
    const reason = hasGrown ? 'growing' : this.isLeftPacked?.(pair.source) ? 'unextracted' : undefined;
    await this.outcomes.report(this.action, pair.source, place, reason && { reason });
    await this.#differs(pair);
  }

  skipped({ source }: SourcePair, place: Place | undefined, reason: ObjectEvent['reason']): Promise<void> {
    if (!isDirectory(source) || reason === 'unsupported') this.result.skipped++;
    return this.outcomes.report('skip', source, place, { reason });
  }

  /** A time alone makes no difference, and a directory's is not worth an event. */
  async updated(pair: SourcePair, place: Place, hasNewMode: boolean): Promise<void> {
    const isFile = !isDirectory(pair.source);
    if (isFile) this.result.skipped++;
    if (isFile || hasNewMode) await this.outcomes.report('update', pair.source, place, { reason: 'unchanged' });
    if (hasNewMode) await this.#differs(pair);
  }

  async made(source: Found, place: Place): Promise<void> {
    await this.outcomes.report('mkdir', source, place);
    await this.#differs({ path: place.path, source });
  }

  async swapping(pair: SourcePair): Promise<void> {
    await this.onDifference?.({
      path: pair.path,
      status: 'changed',
      source: pair.source.object,
      dest: pair.dest?.object,
    });
    this.#swapped.add(pair.path);
  }

  async deleted(extra: Extra): Promise<void> {
    if (!isDirectory(extra)) this.result.deleted++;
    await this.outcomes.report('delete', extra);
    if (!isDirectory(extra) || extra.wasEmpty) await this.#differs({ path: extra.object.path, dest: extra });
  }

  /** Throws, unless the transfer is to go on. It always does past an object that no transfer could take now. */
  failed(thrown: unknown, subject: Found, place?: Place): Promise<void> {
    const error: StorageError = asStorageError(thrown);
    const hasNoFileName =
      !isDirectory(subject) && /(^|\/)$/.test(subject.object.path) && error.code === 'INVALID_ARGUMENT';
    return error.archived || hasNoFileName
      ? this.outcomes.goOnPast(error, subject, place)
      : this.outcomes.fail(error, subject, place);
  }

  #differs({ path, source, dest }: Pair): Promise<void> | undefined {
    if (!this.onDifference || this.#swapped.has(path)) return undefined;
    if (!source) return this.onDifference({ path, status: 'extra', dest: dest?.object });
    const isMissing = !dest || isDirectory(dest) !== isDirectory(source);
    return this.onDifference({
      path,
      source: source.object,
      ...(isMissing ? { status: 'missing' } : { status: 'changed', dest: dest.object }),
    });
  }
}
