import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import type { DiffOptions, ObjectEvent, SyncOptions } from '../../core/options.js';
import type { Url } from '../../core/parse-url.js';
import type { Difference } from '../../core/service.js';
import type { Operation } from '../call/operation.js';
import { transfer } from './index.js';

/** A diff is the dry run of a sync that deletes, so that the two cannot disagree. */
export function asDrySync({ onObject, ...options }: DiffOptions = {}): SyncOptions {
  const isPassedOver = ({ reason }: ObjectEvent) => reason === 'unsupported' || reason === 'vanished';
  const ifPassedOver = onObject && ((event: ObjectEvent) => isPassedOver(event) && onObject(event));
  return { ...options, dryRun: true, delete: true, overwrite: 'changed', onObject: ifPassedOver };
}

/** The operation's options come from `asDrySync`. It goes no faster than the differences are taken. */
export async function* diff(operation: Operation, source: Url, dest: Url): AsyncIterable<Difference> {
  const found = new PassThrough({ objectMode: true });
  let hasRoom: Promise<unknown> | undefined;
  const onDifference = async (difference: Difference) => {
    if (!found.write(difference))
      hasRoom ??= once(found, 'drain', { signal: operation.signal }).then(() => (hasRoom = undefined));
    await hasRoom;
  };
  const compared = operation.run(() => transfer(operation, { kind: 'sync', source, dest, onDifference }));
  const ended = compared.catch(() => {}).then(() => found.end());
  try {
    yield* found.iterator({ destroyOnReturn: false });
    await compared;
  } finally {
    await operation.end();
    await ended;
  }
}
