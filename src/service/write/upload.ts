import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Batch, Conditions } from '../../core/manager.js';
import type { StorageObject } from '../../core/object.js';
import { MIB } from '../../core/options.js';
import { followedBy } from '../../core/sequences.js';
import { copied, exactly, type Input, toInput, untilAborted } from '../../stream/body.js';
import { checksumVerifiers, verified } from '../../stream/digest.js';
import { applyModifiers, modifiersOf } from '../../stream/modify.js';
import { Progress } from '../../stream/progress.js';
import type { Operation } from '../call/operation.js';
import { attributesFor, checkWritable, conditionsOf, supported } from '../store/attributes.js';
import { checkNamesFile, toObject } from '../store/found.js';
import { writeDirectory, writeFile, writeLink } from '../store/put.js';
import { restarting } from '../store/restart.js';
import type { Store } from '../store/store.js';

/** What an upload shares with the others of an `uploader`. */
export interface Shared {
  path?: string;
  batch?: Batch;
  progress?: Progress;
}

/** So much of a stream into an archive is read before its turn, so that a small entry never holds that while it waits. */
const READ_BEFORE_TURN = MIB;

/** An upload that is a whole call. */
export async function uploadAlone(operation: Operation, at: Location, given: Input): Promise<StorageObject> {
  const store = await operation.side()(at);
  const input = at.container && !given.repeatable ? await withHeadRead(given, operation.signal) : given;
  await operation.awaitTurn({ store, at });
  return upload(store, at, input);
}

async function withHeadRead(input: Input, signal: AbortSignal): Promise<Input> {
  const chunks = untilAborted(input.open(), signal)[Symbol.asyncIterator]();
  const head: Uint8Array[] = [];
  for (let length = 0; length < READ_BEFORE_TURN; ) {
    const { done, value } = await chunks.next();
    if (done) break;
    length += value.length;
    head.push(Buffer.from(value));
  }
  return { ...input, open: () => followedBy(head, chunks) };
}

export async function upload(
  store: Store,
  at: Location,
  input: Input,
  shared: Shared = {},
  conditions?: Conditions,
): Promise<StorageObject> {
  checkNamesFile(at);
  checkWritable(store, at);
  const { size = input.size, checksum, modify, onProgress } = store.options;
  const { path = at.name, batch } = shared;
  const attributes = await attributesFor(store, at, {}, store.options, input.type);
  const object = toObject(at, { type: 'file', size, ...attributes }, path);
  const progress = (shared.progress ?? new Progress(onProgress)).add(at, path, size);
  const readToEnd = input.endCommits || checksum !== undefined || size !== input.size;
  const write = () => {
    const sized = size === undefined || size === input.size ? input.open() : exactly(input.open(), size);
    const given = verified(sized, checksumVerifiers(checksum, at));
    const modified = applyModifiers(given, object, modifiersOf(modify), readToEnd);
    const terms = { attributes, ...conditionsOf(store), ...conditions, size: modified === given ? size : undefined };
    if (modified !== given) progress.sized(undefined);
    const plan = { terms, likelySize: size && 2 * size, fedByUser: !input.repeatable, onTotal: progress.reached };
    // A batch keeps chunks for later.
    return writeFile(store, at, store.manager.startBatch && modified === given ? copied(given) : modified, plan, batch);
  };
  const entry = await (input.repeatable && !batch ? restarting(store, at, { pinned: true }, write) : write());
  progress.finished();
  // An entry has a version only once its archive is committed.
  const isCommittedEntry = store.manager.startBatch && !batch;
  return toObject(at, isCommittedEntry ? await store.stat(at).catch(() => entry) : { ...attributes, ...entry }, path);
}

/** Makes a directory or a link, as the store's options say. Returns false if they ask for neither. */
export async function createOther(store: Store, at: Location, batch?: Batch): Promise<boolean> {
  const { directory = at.namesDirectory, linkTarget, mode, modified } = store.asked;
  if (!directory && linkTarget === undefined) return false;
  checkWritable(store, at);
  const attributes = supported(store.capabilities, { mode, modified });
  if (linkTarget === undefined) {
    if (store.options.ifAbsent && (await store.existing(at))) throw alreadyExists(at);
    await writeDirectory(store, at, attributes, batch);
  } else if (directory || linkTarget === '') {
    throw new StorageError('INVALID_ARGUMENT', 'a link needs a target, and cannot be a directory');
  } else await writeLink(store, at, linkTarget, { attributes, ...conditionsOf(store) }, batch);
  return true;
}

export async function create(operation: Operation, at: Location): Promise<StorageObject> {
  const store = await operation.side()(at);
  await operation.awaitTurn({ store, at });
  const { directory = at.namesDirectory, linkTarget } = store.asked;
  // Emptying a file that is there would lose data.
  if (!directory && (await store.existing(at))) throw alreadyExists(at);
  if (await createOther(store, at)) return toObject(at, { type: directory ? 'directory' : 'symlink', linkTarget });
  return upload(store, at, toInput(''), {}, { ifAbsent: store.capabilities.ifAbsent || undefined });
}

function alreadyExists(at: Location): StorageError {
  return new StorageError('ALREADY_EXISTS', 'it is there already', { url: String(at) });
}
