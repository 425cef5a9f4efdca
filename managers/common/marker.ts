import { isDeepStrictEqual } from 'node:util';
import { isDate } from 'node:util/types';
import { hasCode, ifFound } from '../../src/core/errors.js';
import type { Conditions, Entry } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';

/** Whether a key stands for a directory. One that holds bytes is a file, whatever its name. */
export function isMarker(key: string, { size }: Pick<Entry, 'size'>): boolean {
  return key.endsWith('/') && size === 0;
}

/** How a stored object is shown to the service. */
export function fileOrMarker(key: string, object: Entry): Entry {
  if (!isMarker(key, object)) return object;
  const { modified, mode } = object;
  return { type: 'directory', ...(modified && { modified }), ...(mode !== undefined && { mode }) };
}

/** The key of one directory. */
export interface MarkerKey {
  /** Describes the key as a file, or throws `NOT_FOUND`. */
  stat(): Promise<Entry>;
  /** `isSeen` is false if `stat` was refused, so that the conditions alone protect what is there. */
  writeEmpty(conditions: Conditions, isSeen: boolean): Promise<unknown>;
}

/** Writes a marker if its key is free, or if the marker there lacks `attributes`. Any other key makes the prefix exist. */
export async function ensureMarker(key: MarkerKey, attributes: Attributes): Promise<void> {
  let isSeen = true;
  const found = await ifFound(key.stat()).catch((error) => {
    // The caller may only write, or the key is encrypted with a customer key other than the caller's.
    if (!hasCode(error, 'PERMISSION_DENIED', 'INVALID_ARGUMENT')) throw error;
    isSeen = false;
    return undefined;
  });
  if (found && (found.size !== 0 || hasAttributes(found, attributes))) return;
  await key.writeEmpty(found ? { ifVersion: found.version } : { ifAbsent: true }, isSeen).catch((error) => {
    if (!hasCode(error, 'ALREADY_EXISTS')) throw error;
  });
}

function hasAttributes(object: Entry, attributes: Attributes): boolean {
  const kept = (value: unknown) => (isDate(value) ? Math.floor(value.getTime() / 1000) : value);
  return Object.entries(attributes).every(
    ([name, value]) => value === undefined || isDeepStrictEqual(kept(value), kept(object[name as keyof Attributes])),
  );
}
