import { attributesOf } from '../../core/attributes.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Attributes, Description } from '../../core/object.js';
import type { Operation } from '../call/operation.js';
import { checkWritable, supported } from '../store/attributes.js';
import type { Store } from '../store/store.js';

export async function setAttributes(operation: Operation, at: Location): Promise<void> {
  const store = await operation.side()(at);
  if (!asksForAttributes(store)) throw new StorageError('INVALID_ARGUMENT', 'no attribute is given');
  checkWritable(store, at);
  if (keptAttributes(store)) store.managerWith('setAttributes', at);
  await applyAttributes(store, at, await store.find(at));
}

/** The defaults of the service and of `init` are for new files, so only the call's own attributes count. */
export function asksForAttributes({ asked }: Store): boolean {
  return Object.keys(attributesOf(asked)).length > 0;
}

/** It is `undefined` if `dropUnsupported` leaves none. */
function keptAttributes({ capabilities, asked }: Store): Attributes | undefined {
  const attributes = supported(capabilities, asked);
  return Object.keys(attributes).length > 0 ? attributes : undefined;
}

/** Gives the object at `at` the attributes that the call asks for. */
export async function applyAttributes(store: Store, at: Location, { type, size }: Description): Promise<void> {
  const attributes = keptAttributes(store);
  if (!attributes) return;
  if (type === 'file') return store.setAttributes(at, attributes, size);
  const isReal = store.capabilities.directories === 'real';
  const held = type === 'symlink' ? ['modified'] : isReal ? ['mode', 'modified'] : [];
  const option = Object.keys(attributes).find((name) => !held.includes(name));
  if (option) throw new StorageError('INVALID_ARGUMENT', `a ${type} has no "${option}" to set`, { option });
  return type === 'symlink' ? store.setAttributes(at, attributes) : store.mkdir(at, attributes);
}
