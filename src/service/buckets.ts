import { ifFound, StorageError } from '../core/errors.js';
import { Location } from '../core/location.js';
import type { Buckets, Call } from '../core/manager.js';
import type { StorageObject } from '../core/object.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import type { Operation } from './call/operation.js';
import { inListOrder } from './list/page.js';
import { toObject } from './store/found.js';
import type { Store } from './store/store.js';

/** Like `parseUrl`, and it also takes a scheme alone, such as `s3://`. */
export function parseStoreUrl(url: Url): Location {
  const scheme = /^([a-z][a-z0-9+.-]+):\/\/$/i.exec(String(url))?.[1];
  return scheme ? new Location({ scheme: scheme.toLowerCase() }) : parseUrl(url);
}

export async function listBuckets(operation: Operation, at: Location): Promise<StorageObject[]> {
  const { store, buckets } = await bucketsAt(operation, at);
  const all: StorageObject[] = [];
  let cursor: string | undefined;
  do {
    const page = await store.call(at, (call) => buckets.list({ ...call, cursor }), { name: 'list', readOnly: true });
    if (page.cursor !== undefined && page.cursor === cursor) {
      throw new StorageError('CORRUPT', 'the store gave the same page of a listing again');
    }
    for (const { path, ...entry } of page.entries) {
      all.push({ ...toObject(new Location({ scheme: at.scheme, authority: path }), entry), name: path, path });
    }
    cursor = page.cursor;
  } while (cursor !== undefined);
  return all.sort(inListOrder);
}

export async function createBucket(operation: Operation, at: Location): Promise<void> {
  const { store, buckets } = await bucketsAt(operation, at);
  const create = (call: Call) => buckets.create(at, call).then(() => true);
  // A bucket that we cannot list is another's.
  await store.call(at, create, { confirm: () => isEmpty(store, at).then(() => true) });
}

export async function deleteBucket(operation: Operation, at: Location): Promise<void> {
  const { store, buckets } = await bucketsAt(operation, at);
  // Some stores would delete the content too.
  if (!(await isEmpty(store, at))) throw new StorageError('PRECONDITION_FAILED', 'the bucket is not empty');
  const remove = (call: Call) => buckets.delete(at, call).then(() => true);
  await store.call(at, remove, { confirm: async () => (await ifFound(isEmpty(store, at))) === undefined || undefined });
}

async function bucketsAt(operation: Operation, at: Location): Promise<{ store: Store; buckets: Buckets }> {
  const store = await operation.side()(at);
  const { buckets } = store.managerWith('buckets', at);
  if (at.path === '') return { store, buckets };
  throw new StorageError('INVALID_ARGUMENT', `this is inside a bucket; the bucket itself is ${at.withPath('')}`);
}

async function isEmpty(store: Store, bucket: Location): Promise<boolean> {
  return !(await store.hasKeysUnder(bucket));
}
