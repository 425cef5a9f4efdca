import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import type { Body, StorageObject } from '../../core/object.js';
import { isRecord } from '../../core/schema.js';
import { ATTRIBUTES } from './attributes.js';

const FIELDS = ['size', 'version', 'linkTarget', ...ATTRIBUTES] as const;

/** An object as the service handles it. */
export interface Found {
  at: Location;
  object: StorageObject;
  /** Why it cannot be copied. */
  unreadable?: string;
  likelyMd5?: string;
  /** A directory that only the paths inside it bear witness to. */
  implied?: boolean;
  /** From a scan: its content, on offer until the next object is asked for. */
  body?(): Body;
  /** From a scan: an earlier path with the same content. */
  sameAs?: string;
}

export function toObject(at: Location, entry: Entry, path: string = at.name): StorageObject {
  const url = (entry.type === 'directory' ? at.asDirectory() : at).href;
  const object: Record<string, unknown> = { url, name: at.name, path, type: entry.type };
  for (const field of FIELDS) {
    if (entry[field] !== undefined) object[field] = entry[field];
  }
  return object as unknown as StorageObject;
}

export function found(at: Location, entry: Entry, path?: string): Found {
  return { at, object: toObject(at, entry, path), unreadable: entry.unreadable, likelyMd5: entry.likelyMd5 };
}

export function isObject(value: unknown): value is StorageObject {
  return isRecord(value) && !(value instanceof URL) && typeof value.url === 'string';
}

/** Refuses a URL that can only be a directory, where a file is needed. */
export function checkNamesFile(at: Location): void {
  if (!at.namesDirectory) return;
  throw new StorageError('INVALID_ARGUMENT', 'this names a directory, where a file is needed', { url: String(at) });
}
