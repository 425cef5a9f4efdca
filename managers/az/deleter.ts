import { randomUUID } from 'node:crypto';
import { asStorageError, hasCode, ifFound, type StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Target } from '../../src/core/manager.js';
import { tryEach } from '../common/deleting.js';
import type { Watch } from '../common/exchange.js';
import { isMarker } from '../common/marker.js';
import { answerOf, sourceChanged } from '../common/refusals.js';
import { readWhole } from '../common/reply.js';
import type { Api, Request } from './api.js';
import { etagOf, getBlob } from './blobs.js';
import { hasAzCode, isNamelessFailure, replyError } from './errors.js';
import type { Lister } from './listing.js';
import { blobPath, containerPath, hasEmptySegment } from './names.js';
import { isFolder, toEntry } from './properties.js';

type Doomed = Pick<Target, 'at' | 'version'>;

function deletion({ at, version }: Doomed): Request {
  return { method: 'DELETE', path: blobPath(at), headers: { 'if-match': etagOf(version) } };
}

/** Missing is success. */
export async function deleteBlob(api: Api, doomed: Doomed, watch: Watch): Promise<void> {
  await api.head(deletion(doomed), watch).catch(async (error) => {
    if (hasAzCode(error, 'BlobNotFound', 'PathNotFound')) return;
    if (!hasAzCode(error, 'ConditionNotMet')) throw error;
    // A blob that is missing fails the condition too.
    if (await ifFound(getBlob(api, doomed.at, watch))) throw sourceChanged();
  });
}

/** Deletes blobs in batches. Whatever a batch does not settle is asked for singly, which also tells why. */
export class Deleter {
  #takesBatches = true;

  constructor(
    private readonly api: Api,
    private readonly lister: Lister,
  ) {}

  async delete(targets: readonly Target[], watch: Watch): Promise<StorageError[]> {
    const files = targets.filter(({ type, at }) => type !== 'directory' && !hasEmptySegment(at));
    const settled = this.#takesBatches && files.length > 1 ? await this.#batch(files, watch) : undefined;
    return tryEach(targets, watch, async (target) => {
      if (settled?.get(target)) throw settled.get(target);
      if (settled?.has(target)) return;
      if (target.type === 'directory') return this.#deleteDirectory(target.at, watch);
      await deleteBlob(this.api, { ...target, at: await this.lister.checked(target.at, watch) }, watch);
    });
  }

  /** Its marker `d/` and its folder `d`, and no file of either name. */
  async #deleteDirectory(at: Location, watch: Watch): Promise<void> {
    if (at.path === '') return;
    await this.lister.checked(at.asFile(), watch);
    const hasMarkers = !(await this.lister.isHierarchical(at, watch));
    const names = [...(hasMarkers ? [at.asDirectory()] : []), ...(/[^/]\/$/.test(at.prefix) ? [at.asFile()] : [])];
    for (const name of names) {
      const blob = await ifFound(getBlob(this.api, name, watch));
      if (blob && (isFolder(blob) || isMarker(name.path, toEntry(blob))))
        await deleteBlob(this.api, { at: name, version: toEntry(blob).version }, watch);
    }
  }

  /** The targets that are gone, and those that failed for a reason that may pass. */
  async #batch(targets: readonly Target[], watch: Watch): Promise<Map<Target, StorageError | undefined>> {
    const settled = new Map<Target, StorageError | undefined>();
    let reply = '';
    try {
      reply = String(await readWhole(await this.api.send(await this.#batchRequest(targets, watch), watch), watch));
    } catch (error) {
      const mayPass = asStorageError(error).retryable && !isNamelessFailure(error);
      if (mayPass || hasCode(error, 'ABORTED')) throw error;
      // Some accounts and some kinds of SAS have no batches.
      if (answerOf(error).status) this.#takesBatches = false;
    }
    for (const part of reply.split(/^--.*$/m)) {
      const target = targets[Number(/^Content-ID: *(\d+)/im.exec(part)?.[1])];
      const status = Number(/^HTTP\/1\.1 (\d+)/m.exec(part)?.[1]);
      if (!target || !status) continue;
      const code = /^x-ms-error-code: *(\w+)/im.exec(part)?.[1];
      const error =
        status === 202 || code === 'BlobNotFound' ? undefined : replyError(status, { 'x-ms-error-code': code });
      if (!error || error.retryable) settled.set(target, error);
    }
    return settled;
  }

  async #batchRequest(targets: readonly Target[], watch: Watch): Promise<Request> {
    const boundary = `batch_${randomUUID()}`;
    const bearer = await this.api.bearer(watch);
    const lines: string[] = [];
    for (const [index, target] of targets.entries()) {
      const { path, headers } = await this.api.authorize(deletion(target), bearer);
      lines.push(
        `--${boundary}`,
        'Content-Type: application/http',
        'Content-Transfer-Encoding: binary',
        `Content-ID: ${index}`,
        '',
      );
      lines.push(`DELETE ${path} HTTP/1.1`, ...Object.entries(headers).map((header) => header.join(': ')), '');
    }
    return {
      method: 'POST',
      path: containerPath((targets[0] as Target).at),
      query: { restype: 'container', comp: 'batch' },
      headers: { 'content-type': `multipart/mixed; boundary=${boundary}` },
      body: Buffer.from([...lines, `--${boundary}--`, ''].join('\r\n')),
    };
  }
}
