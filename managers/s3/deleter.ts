import { DeleteObjectCommand, DeleteObjectsCommand } from '@aws-sdk/client-s3';
import { asStorageError, hasCode, ifFound, locate, StorageError } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Target } from '../../src/core/manager.js';
import type { Api } from './api.js';
import { codeError } from './errors.js';
import { listPage } from './listing.js';
import { bucketOf, keyOf } from './objects.js';
import { verified } from './transport.js';

const SINGLES_AT_ONCE = 16;
/** What XML cannot hold, or its parsers may change: a batch would then name another key. */
const UNSAFE_IN_XML = /[\p{Cc}\u2028\ufffe\uffff]|^\s|\s$/u;

/** Deletes in batches where the store and the keys allow, and otherwise one by one. */
export class Deleter {
  readonly #api: Api;
  #batches = true;

  constructor(api: Api) {
    this.#api = api;
  }

  async delete(targets: readonly Target[], call: Call): Promise<StorageError[]> {
    const objects = await this.#keysOf(targets, call);
    const safe = objects.filter(({ path }) => !UNSAFE_IN_XML.test(path));
    const failures = this.#batches && safe.length > 1 ? await this.#deleteBatch(safe, call) : undefined;
    const rest = failures ? objects.filter(({ path }) => UNSAFE_IN_XML.test(path)) : objects;
    return [...(failures ?? []), ...(await this.#deleteEach(rest, call))];
  }

  /** A directory's key is deleted only if it is seen to be a marker. A listing shows that with no right to read. */
  async #keysOf(targets: readonly Target[], call: Call): Promise<Location[]> {
    const named = targets.filter(({ at }) => at.path);
    const keys = named.map(({ at, type }) => (type === 'directory' ? undefined : at));
    await inLanes(named.entries(), SINGLES_AT_ONCE, async ([index, { at, type }]) => {
      if (type !== 'directory') return;
      const [first] = (await ifFound(listPage(this.#api, at, { ...call, deep: true, limit: 1 })))?.entries ?? [];
      if (first?.path === '' && first.type === 'directory') keys[index] = at.asDirectory();
    });
    return keys.filter((at) => at !== undefined);
  }

  /** Resolves to `undefined` if the store does not take batches. */
  async #deleteBatch(objects: Location[], call: Call): Promise<StorageError[] | undefined> {
    const Objects = objects.map(({ path }) => ({ Key: path }));
    const command = new DeleteObjectsCommand({ Bucket: bucketOf(objects[0] as Location), Delete: { Objects } });
    try {
      const { Deleted = [], Errors = [] } = await this.#api.send(verified(command), call);
      const deleted = new Set(Deleted.map(({ Key }) => Key));
      const refusals = new Map(Errors.map(({ Key, Code }) => [Key, Code ?? 'no code']));
      // Only a key that the reply names is known to be gone, so it is not asked to be quiet.
      const unnamed = objects.filter(({ path }) => !deleted.has(path) && !refusals.has(path));
      const failures = objects.flatMap((at) => {
        const code = refusals.get(at.path);
        if (code === undefined) return [];
        const error = codeError(code) ?? new StorageError('UNKNOWN', `the store did not delete it (${code})`);
        return error.code === 'NOT_FOUND' ? [] : [locate(error, at)];
      });
      return [...failures, ...(await this.#deleteEach(unnamed, call))];
    } catch (error) {
      if (!hasCode(error, 'UNSUPPORTED', 'INVALID_ARGUMENT', 'NOT_FOUND', 'PERMISSION_DENIED')) throw error;
      if (error.code === 'UNSUPPORTED') this.#batches = false;
      return undefined;
    }
  }

  async #deleteEach(objects: Location[], call: Call): Promise<StorageError[]> {
    const failures: StorageError[] = [];
    const queue = objects.values();
    const work = async () => {
      for (const at of queue) {
        await ifFound(this.#api.send(new DeleteObjectCommand(keyOf(at)), call)).catch((error) => {
          if (call.signal.aborted) throw error;
          failures.push(locate(asStorageError(error), at));
        });
      }
    };
    await Promise.all(Array.from({ length: Math.min(objects.length, SINGLES_AT_ONCE) }, work));
    return failures;
  }
}
