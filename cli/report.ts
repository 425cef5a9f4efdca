import type { ObjectEvent, TransferResult } from '../index.js';
import { formatDuration, formatSize, plural } from './format.js';
import { errorRecord, type Output } from './output.js';

const REMOVALS_NAMED = 10;

/** The `onObject` of a command. A dry run's plan is its data; otherwise each file is a detail. */
export function reportObjects(output: Output, dryRun = false): (event: ObjectEvent) => unknown {
  return (event) => {
    const { action, object, dest, reason, error } = event;
    const warning = warningFor(event);
    if (!dryRun && !output.itemises && action !== 'fail' && !warning) return undefined;
    // An event's URLs hold no secret.
    const { url, path, type, size } = object;
    const to = dest?.url;
    const record = { action, url, path, type, size, dest: to, reason, error: error && errorRecord(error) };
    const line = `${action} ${/mkdir|update/.test(action) ? (to ?? url) : url}${to && /copy|move/.test(action) ? ` -> ${to}` : ''}`;
    if (action === 'fail' || reason === 'vanished') output.dropBar(url);
    if (warning) {
      output.warn(`${url}: ${warning}`);
    } else if (action === 'skip') {
      output.detail(`${line} (${reason})`);
    } else if (action !== 'fail') {
      if (dryRun) return output.mention(record, line);
      output.detail(line);
    }
    return dryRun || action === 'skip' ? output.mention(record) : output.account(record);
  };
}

/** Reports what a command deletes. One who is watching sees the first few names, and then the totals. */
export class Removals {
  readonly #report: (event: ObjectEvent) => unknown;
  readonly #totals = { files: 0, directories: 0, bytes: 0 };

  constructor(
    private readonly output: Output,
    private readonly dryRun = false,
  ) {
    this.#report = reportObjects(output, dryRun);
  }

  get count(): number {
    return this.#totals.files + this.#totals.directories;
  }

  readonly onObject = (event: ObjectEvent): unknown => {
    if (event.action !== 'delete') return this.#report(event);
    const { type, size = 0, url } = event.object;
    if (!this.dryRun && !this.output.itemises && this.count <= REMOVALS_NAMED) {
      this.output.summary(this.count < REMOVALS_NAMED ? `delete ${url}` : '… and more; -v names them all');
    }
    this.#totals[type === 'directory' ? 'directories' : 'files']++;
    if (type === 'file') this.#totals.bytes += size;
    return this.#report(event);
  };

  summarise(): void {
    if (this.count === 0) return;
    const { files, directories, bytes } = this.#totals;
    const also = directories > 0 ? ` and ${plural(directories, 'directory', 'directories')}` : '';
    this.output.summary(
      `${plural(files, 'file')} (${formatSize(bytes)})${also} ${this.dryRun ? 'would be ' : ''}deleted`,
    );
  }
}

/** For an object of which the destination does not get all. */
export function warningFor({ reason, object: { type } }: ObjectEvent): string | undefined {
  if (reason === 'growing') return 'copied as far as it went, for it is still being written to';
  if (reason === 'unextracted')
    return 'copied as it is, not unpacked; to unpack a zip or tar of any name, add /zip://localhost/ or /tar://localhost/ to it';
  if (reason === 'unsafe') return 'skipped, for this link could lead out of the destination';
  if (reason === 'vanished')
    return `skipped, for ${type === 'symlink' ? 'it or its target' : 'it'} is gone; any copy of it is kept`;
  if (reason !== 'unsupported') return undefined;
  return `skipped, for ${type === 'symlink' ? 'the destination cannot hold this link' : 'it is a special file, or its name cannot be kept'}`;
}

/** `done` is a past participle, such as `copied`. */
export function reportResult(output: Output, done: string, result: TransferResult, dryRun = false): Promise<void> {
  const parts = [`${plural(result.files, 'file')} (${formatSize(result.bytes)}) ${dryRun ? 'would be ' : ''}${done}`];
  if (result.skipped > 0) parts.push(`${result.skipped} skipped`);
  if (result.deleted > 0) parts.push(`${result.deleted} deleted`);
  output.summary(parts.join(', ') + (dryRun ? '' : ` in ${formatDuration(performance.now())}`));
  return output.account({ action: 'summary', ...result });
}
