import { abortable } from '../../core/abort.js';
import { asStorageError, hasCode, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Call, Entry } from '../../core/manager.js';
import type { StorageObject } from '../../core/object.js';
import type { Change } from '../../core/service.js';
import { toBytes } from '../../stream/body.js';
import type { Operation } from '../call/operation.js';
import { readWhole } from '../read/read.js';
import { attributesFor, checkWritable } from '../store/attributes.js';
import { checkNamesFile, toObject } from '../store/found.js';
import type { Store } from '../store/store.js';

const REFUSED = ['PRECONDITION_FAILED', 'ALREADY_EXISTS'] as const;
const FIRST_PAUSE = 10;
const LONGEST_PAUSE = 1000;
/** A write that is refused so often in a row, though the file stays the same, has not just lost a race. */
const MOST_IDLE_ROUNDS = 8;

/** A round is lost only to another writer, so there is no limit to their number. */
export async function update(operation: Operation, at: Location, change: Change): Promise<StorageObject | undefined> {
  if (typeof change !== 'function') throw new StorageError('INVALID_ARGUMENT', 'update() takes a URL and a function');
  const store = await operation.side()(at);
  checkNamesFile(at);
  if (!store.capabilities.atomicConditions) {
    throw new StorageError('UNSUPPORTED', 'this store has no atomic conditions, so an update could be lost');
  }
  checkWritable(store, at);
  let [previous, idleRounds]: [Entry | undefined, number] = [undefined, 0];
  for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    const old = await currentFile(store, at);
    const outcome = await tryOnce(operation, store, at, old, change);
    if (!(outcome instanceof StorageError)) return outcome && toObject(at, outcome);
    idleRounds = old?.version === previous?.version ? idleRounds + 1 : 0;
    if (idleRounds === MOST_IDLE_ROUNDS) throw outcome;
    previous = old;
    await store.settings.sleep(Math.random() * pause, operation.signal);
  }
}

async function currentFile(store: Store, at: Location): Promise<Entry | undefined> {
  const entry = await store.existing(at);
  // A write would replace a link, and those who update its target would not see the change.
  if (entry && entry.type !== 'file') throw new StorageError('INVALID_ARGUMENT', `it is a ${entry.type}, not a file`);
  if (entry && entry.version === undefined) throw new StorageError('UNSUPPORTED', 'the store gives it no version');
  return entry;
}

/** Resolves to what is now stored, or to the error that shows a lost race. What `change` throws is never taken for one. */
async function tryOnce(operation: Operation, store: Store, at: Location, old: Entry | undefined, change: Change) {
  const content = old && (await readWhole(store, at, toObject(at, old)).catch(lostRace('SOURCE_CHANGED', 'NOT_FOUND')));
  if (content instanceof StorageError) return content;
  const result = await abortable((async () => change(content))(), operation.signal);
  if (result === undefined) return old;
  const data = toBytes(result);
  if (!data) throw new StorageError('INVALID_ARGUMENT', 'the function must return a string, bytes or undefined');
  return replace(store, at, old, data).catch(lostRace(...REFUSED));
}

function lostRace(...codes: StorageError['code'][]) {
  return (error: unknown) => (hasCode(error, ...codes) ? error : Promise.reject(error));
}

/** In one request at any size, as some stores keep no condition on an upload in parts. */
async function replace(store: Store, at: Location, old: Entry | undefined, data: Uint8Array): Promise<Entry> {
  const manager = store.managerWith('write', at);
  const given = await attributesFor(store, at, old, old ? store.asked : store.options);
  // A time that stays the same could bring an old version back.
  const attributes = { ...given, modified: undefined };
  const conditions = { ...(old ? { ifVersion: old.version } : { ifAbsent: true }), atomic: true };
  const terms = { attributes, size: data.length, native: old?.unseen?.native, ...conditions };
  // Others can undo a write: no file can be no file again, and a version that is a digest comes back with its content.
  const mayRepeat = old !== undefined && old.version !== old.likelyMd5;
  let doubt: unknown;
  const write = async (call: Call) => {
    if (doubt && !mayRepeat) throw inDoubt(doubt);
    return manager.write(at, data, { ...call, ...terms }).catch((error) => {
      if (!wasTurnedAway(error)) doubt = error;
      throw error;
    });
  };
  try {
    return { ...attributes, ...(await store.call(at, write, { carries: { size: data.length, onSent() {} } })) };
  } catch (error) {
    // Equal content would prove nothing: two writers make the same of a counter.
    const invitesRepeat = hasCode(error, ...REFUSED) || asStorageError(error).retryable;
    throw doubt && invitesRepeat ? inDoubt(doubt) : error;
  }
}

/** Whether a write's failure shows that it changed nothing. */
function wasTurnedAway(error: unknown): boolean {
  const { throttled, cause } = asStorageError(error);
  const neverConnected = (cause as NodeJS.ErrnoException | undefined)?.code === 'ECONNREFUSED';
  return throttled || neverConnected || hasCode(error, ...REFUSED, 'UNAUTHENTICATED', 'CHECKSUM_MISMATCH');
}

function inDoubt(cause: unknown): StorageError {
  const reason = 'a write had no clear answer, so the update may or may not have been made; read the file to see';
  return new StorageError('UNKNOWN', reason, { cause });
}
