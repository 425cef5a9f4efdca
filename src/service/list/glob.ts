import { throwIfAborted } from '../../core/abort.js';
import { ifFound } from '../../core/errors.js';
import { literalStart } from '../../core/glob-url.js';
import type { Location } from '../../core/location.js';
import type { StorageObject } from '../../core/object.js';
import type { Sequence } from '../../core/sequences.js';
import type { Operation } from '../call/operation.js';
import { type Found, toObject } from '../store/found.js';
import type { Store } from '../store/store.js';
import { contentOf } from './list.js';
import { isPast, justBefore, until } from './seek.js';

/** What matches `pattern` in the directory `at`. With no pattern, `at` itself if it is there. */
export async function* glob(operation: Operation, at: Location, pattern: string): AsyncIterable<StorageObject> {
  try {
    const store = await operation.side()(at);
    if (pattern !== '') return yield* matches(operation, store, at, pattern);
    const entry = await findIn(store, at);
    if (entry) yield toObject(at, entry);
  } catch (error) {
    throw operation.failure(error);
  } finally {
    await operation.end();
  }
}

async function* matches(operation: Operation, store: Store, at: Location, pattern: string) {
  const names = pattern.replace(/\/+$/, '');
  const matcher = await operation.context.parts.compileGlob(`/${names}`);
  const { directories } = store.capabilities;
  if (directories === 'none') store.managerWith('list', at);
  if (directories === 'real' && !(await findIn(store, at))) return;
  const plan = { recursive: /\/|\*\*/.test(names), matcher };
  const start = literalStart(names);
  const maySeek = start !== '' && (await store.seeks(at));
  const listing: Sequence<Found> = maySeek
    ? until(contentOf(store, at, { ...plan, seek: { after: justBefore(start) } }), (key) => isPast(key, start))
    : contentOf(store, at, plan);
  for await (const { object, vanished, failure } of listing) {
    throwIfAborted(operation.signal);
    if (!vanished && matcher(object) && (names === pattern || object.type === 'directory')) yield object;
    if (failure) throw failure;
  }
}

/** A missing path is no match, but a missing archive is a mistake. */
async function findIn(store: Store, at: Location) {
  const entry = await ifFound(store.find(at, store.options.followSymlinks));
  if (!entry && at.container) await (await store.for(at.container)).stat(at.container, true);
  return entry;
}
