import { linkedController, throwIfAborted } from '../../core/abort.js';
import { asStorageError, StorageError } from '../../core/errors.js';
import { inLanes } from '../../core/lanes.js';
import type { Location } from '../../core/location.js';
import type { CallOptions, ProgressEvent } from '../../core/options.js';
import { type FileProgress, Progress } from '../../stream/progress.js';
import { tuningOf } from '../options.js';
import type { Job } from '../types.js';
import { PLAIN } from '../workspace.js';
import type { Descriptor } from './manifest.js';
import type { Registry } from './registry.js';

const AT_ONCE = 4;

/** A blob, and the file to keep it in. */
export interface Download {
  blob: Descriptor;
  to: Location;
}

/** Downloads and verifies blobs, several at once. It settles only when all have stopped. */
export async function downloadBlobs(job: Job, registry: Registry, downloads: readonly Download[]): Promise<void> {
  const { fs, options, source } = job;
  const controller = linkedController(job.call.signal);
  const { signal } = controller;
  const progress = new Progress(options.onProgress);
  const queue = downloads.map(({ blob, to }) => {
    const name = blob.title ?? blob.digest;
    return { blob, to, file: progress.add(`${source.url}//${name}`, name, blob.size) };
  });

  async function download({ blob, to, file }: Download & { file: FileProgress }): Promise<void> {
    const wrongSize = () => new StorageError('CORRUPT', `the blob ${blob.digest} is not of its ${blob.size} bytes`);
    let reached = 0;
    const onProgress = ({ file: { bytes } }: ProgressEvent) => {
      if (bytes > blob.size) return controller.abort(wrongSize());
      reached = Math.max(reached, bytes);
      file.reached(bytes);
    };
    // With `resume`, a new token goes on from where the old one expired.
    const how = { ...tuningOf(options), signal, checksum: blob.digest, resume: true, onProgress };
    const send = (url: string, call: CallOptions) => fs.copy(url, to.href, { ...PLAIN, ...call, ...how });
    // Some registries break the connection when they are asked for a range of nothing.
    if (blob.size === 0) await fs.upload(to.href, '', { signal, checksum: blob.digest });
    else await registry.request(`blobs/${blob.digest}`, send, () => reached);
    if ((await fs.stat(to.href, { signal })).size !== blob.size) throw wrongSize();
    file.reached(blob.size);
    file.finished();
  }

  await inLanes(queue, options.concurrency ?? AT_ONCE, async (each) => {
    if (!signal.aborted) await download(each).catch((error) => controller.abort(asStorageError(error)));
  });
  controller.detach();
  throwIfAborted(signal);
}
