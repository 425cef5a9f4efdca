import { DeleteObjectCommand, DeleteObjectsCommand } from '@aws-sdk/client-s3';
import { hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Target } from '../../src/core/manager.js';
import { tryEach } from '../common/deleting.js';
import { sourceChanged } from '../common/refusals.js';
import type { Api } from './api.js';
import { codeError } from './errors.js';
import { listPage } from './listing.js';
import { bucketOf, keyOf } from './names.js';
import { findObject } from './objects.js';
import type { S3Options } from './options.js';
import { verified } from './transport.js';

/** What XML cannot hold, or its parsers may change: a batch would then name another key. */
const UNSAFE_IN_XML = /[\p{Cc}\u2028\ufffe\uffff]|^\s|\s$/u;

/** Deletes in batches where the store and the keys allow, and otherwise one by one. */
export class Deleter {
  readonly #api: Api;
  #takesBatches = true;
  /** A compatible store may honour a version, ignore it or refuse it, so there the service has checked it too. */
  #takesVersions = true;

  constructor(api: Api) {
    this.#api = api;
  }

  async delete(targets: readonly Target[], call: Call<S3Options>): Promise<StorageError[]> {
    const left = new Set(targets.filter(({ type }) => type !== 'directory'));
    const directories = targets.filter(({ at, type }) => type === 'directory' && at.path !== '');
    const failures = await tryEach(directories, call, async ({ at, type }) => {
      if (await ifFound(this.#hasMarker(at, call))) left.add({ at: at.asDirectory(), type });
    });
    const batch = [...left].filter(({ at }) => !UNSAFE_IN_XML.test(at.path));
    for (const [target, error] of this.#takesBatches && batch.length > 1 ? await this.#deleteBatch(batch, call) : []) {
      left.delete(target);
      if (error && error.code !== 'NOT_FOUND') failures.push(locate(error, target.at));
    }
    return [...failures, ...(await tryEach([...left], call, (target) => ifFound(this.#deleteOne(target, call))))];
  }

  /** The key of a directory may hold bytes. A listing shows that with no right to read, and no customer key. */
  async #hasMarker(at: Location, call: Call): Promise<boolean> {
    const [first] = (await listPage(this.#api, at, { ...call, deep: true, limit: 1 })).entries;
    return first?.path === '' && first.type === 'directory';
  }

  /** Resolves to the targets that the reply settles, each with its error if it stays. */
  async #deleteBatch(targets: Target[], call: Call): Promise<[Target, StorageError?][]> {
    const Objects = targets.map((target) => ({ Key: target.at.path, ETag: this.#conditionOf(target) }));
    const command = new DeleteObjectsCommand({ Bucket: bucketOf((targets[0] as Target).at), Delete: { Objects } });
    try {
      // Only a key that the reply names is known to be gone, so it is not asked to be quiet.
      const { Deleted = [], Errors = [] } = await this.#api.send(verified(command), call);
      const deleted = new Set(Deleted.map(({ Key }) => Key));
      const refusals = new Map(Errors.map(({ Key, Code }) => [Key, Code ?? 'no code']));
      return targets.flatMap((target): [Target, StorageError?][] => {
        const code = refusals.get(target.at.path);
        if (code === undefined) return deleted.has(target.at.path) ? [[target]] : [];
        const error = codeError(code) ?? new StorageError('UNKNOWN', `the store did not delete it (${code})`);
        return this.#conditionOf(target) && mayBeAboutVersion(error) ? [] : [[target, error]];
      });
    } catch (error) {
      if (!hasCode(error, 'UNSUPPORTED', 'INVALID_ARGUMENT', 'NOT_FOUND', 'PERMISSION_DENIED')) throw error;
      if (mayBeAboutVersion(error) && !this.#api.dialect.isAws && Objects.some(({ ETag }) => ETag)) {
        this.#takesVersions = false;
        return this.#deleteBatch(targets, call);
      }
      if (error.code === 'UNSUPPORTED') this.#takesBatches = false;
      return [];
    }
  }

  async #deleteOne(target: Target, call: Call<S3Options>): Promise<void> {
    const send = (IfMatch?: string) => this.#api.send(new DeleteObjectCommand({ ...keyOf(target.at), IfMatch }), call);
    const condition = this.#conditionOf(target);
    try {
      await send(condition);
    } catch (error) {
      if (!condition || !mayBeAboutVersion(error)) throw error;
      // The refusal is the same for a key that is gone, one that has changed, and a condition that is misread.
      const found = await findObject(this.#api, target.at, call);
      if (!found) return;
      if (found.version !== target.version) throw sourceChanged();
      if (this.#api.dialect.isAws) throw error;
      await send();
      this.#takesVersions = false;
    }
  }

  #conditionOf({ version }: Target): string | undefined {
    return this.#takesVersions && version ? `"${version}"` : undefined;
  }
}

function mayBeAboutVersion(error: unknown): boolean {
  return hasCode(error, 'PRECONDITION_FAILED', 'UNSUPPORTED', 'INVALID_ARGUMENT');
}
