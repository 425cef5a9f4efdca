import { ATTRIBUTES } from '../../core/attributes.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import type { Body, StorageObject } from '../../core/object.js';
import { isRecord } from '../../core/schema.js';

const FIELDS = ['size', 'version', 'linkTarget', 'storageClass', ...ATTRIBUTES] as const;

/** An object as the service handles it. */
export interface Found {
  at: Location;
  object: StorageObject;
  /** Why it cannot be copied. */
  unreadable?: string;
  likelyMd5?: string;
  stamp?: string;
  unseen?: Entry['unseen'];
  /** When it last changed, in milliseconds, by a clock that users cannot set. */
  changed?: number;
  /** By that clock, when a directory above it was last renamed or given other attributes. */
  parentChanged?: number;
  /** Its name was listed, but it was gone before it could be described. */
  vanished?: boolean;
  /** A link that was to be followed, but leads nowhere. */
  dangling?: boolean;
  /** The matcher does not pick it. */
  excluded?: boolean;
  /** A directory whose content the walk leaves out. Whoever is given it may set this too. */
  pruned?: boolean;
  /** Why this directory could not be listed. */
  failure?: StorageError;
  /** A directory that only the paths inside it bear witness to. */
  implied?: boolean;
  /** From a scan: its content, on offer until the next object is asked for. */
  body?(): Body;
  /** From a scan: an earlier path with the same content. */
  sameAs?: string;
  /** From a scan: it is stored with holes. */
  sparse?: boolean;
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
  const { unreadable, likelyMd5, stamp, unseen, changed } = entry;
  return { at, object: toObject(at, entry, path), unreadable, likelyMd5, stamp, unseen, changed: changed?.getTime() };
}

/** A link or a directory may show a size too, but has no content. */
export function bytesIn({ type, size = 0 }: Pick<StorageObject, 'type' | 'size'>): number {
  return type === 'file' ? size : 0;
}

export function isDirectory({ object }: Found): boolean {
  return object.type === 'directory';
}

/** Its place in a walk, under `compareKeys`. A key that ends in a slash and holds bytes follows the directory of its name. */
export function keyOf(path: string, type: StorageObject['type']): string {
  if (type === 'directory') return `${path}/`;
  return path.endsWith('/') ? `${path}\0` : path;
}

export function isObject(value: unknown): value is StorageObject {
  return isRecord(value) && !(value instanceof URL) && typeof value.url === 'string';
}

/** Refuses a URL that can only be a directory, where a file is needed. */
export function checkNamesFile(at: Location): void {
  if (!at.namesDirectory) return;
  throw new StorageError('INVALID_ARGUMENT', 'this names a directory, where a file is needed', { url: String(at) });
}
