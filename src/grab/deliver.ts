import { checkStaysInside } from '../core/containment.js';
import { StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { CallOptions, ObjectEvent, TransferOptions } from '../core/options.js';
import type { Content } from './content.js';
import { install } from './install.js';
import { tuningOf } from './options.js';
import type { Job } from './types.js';
import { PLAIN, type Workspace } from './workspace.js';

/** Where a grab goes. */
export interface Destination {
  at: Location;
  /** Whether it is on this machine's disk, where a tree can be staged and renamed. */
  isLocal: boolean;
  /** The options that are for both sides. */
  call: CallOptions;
}

/** Copies the content to its destination. One file is atomic anywhere; a tree is staged for a local destination. */
export async function deliver(job: Job, workspace: Workspace, content: Content, dest: Destination) {
  const { fs, options } = job;
  const { match, rename, modify, overwrite, compare, concurrency, unsafeLinks } = options;
  const { at, isTree, isScratch, checksum, extract } = content;
  const onObject = reporterOf(job, workspace);
  const how: TransferOptions = {
    ...PLAIN,
    ...dest.call,
    ...tuningOf(options),
    ...{ match, rename, modify, concurrency, checksum, extract, unsafeLinks },
    source: content.call,
    dest: options.dest,
    followSymlinks: !isTree,
    onProgress: progressOf(job, workspace, content),
  };
  if (isTree && isScratch) await checkLinks(job, at);
  if (!isTree || !dest.isLocal) return fs.copy(at.href, dest.at.href, { ...how, overwrite, compare, onObject });

  const staged = (await workspace.reserve()).asDirectory();
  if (!rename) workspace.alias(staged, String(at));
  const skips: ObjectEvent[] = [];
  const staging = { ...how, onObject: (event: ObjectEvent) => event.action === 'skip' && skips.push(event) };
  const stagedResult = await fs[isScratch ? 'move' : 'copy'](at.href, staged.href, staging);
  for (const skip of skips) await onObject?.({ ...skip, dest: undefined });
  if (!(await fs.exists(staged.href))) return stagedResult;
  const result = await install(fs, workspace, staged, dest.at, {
    signal: options.signal,
    overwrite,
    compare,
    unsafeLinks,
    onObject,
  });
  return { ...result, skipped: result.skipped + skips.length };
}

/** Holds the links of a repository or an artifact to the rule for those of an archive. */
async function checkLinks({ fs, options: { match, rename, signal } }: Job, root: Location): Promise<void> {
  for await (const { url, path, linkTarget } of fs.walk(root.href, { match, signal, followSymlinks: false })) {
    if (linkTarget === undefined) continue;
    const place = String(rename?.(path) ?? path);
    try {
      checkStaysInside(place, linkTarget);
    } catch (error) {
      const { code, message } = error as StorageError;
      throw new StorageError(code, `${message}; exclude it to get the rest`, { url });
    }
  }
}

function reporterOf({ options: { onObject } }: Job, workspace: Workspace): TransferOptions['onObject'] {
  return (
    onObject &&
    ((event) => onObject({ ...event, object: { ...event.object, url: workspace.nameOf(event.object.url) } }))
  );
}

function progressOf({ options: { onProgress } }: Job, workspace: Workspace, { reported }: Content) {
  const named: TransferOptions['onProgress'] =
    onProgress && ((event) => onProgress({ ...event, file: { ...event.file, url: workspace.nameOf(event.file.url) } }));
  return reported ? PLAIN.onProgress : named;
}
