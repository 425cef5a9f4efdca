import type { Location } from '../../core/location.js';
import type { Description } from '../../core/object.js';
import { type Found, found } from '../store/found.js';

/** What a listing says of an object at the destination, small and fit for JSON. */
export interface Packed extends Pick<Description, 'type' | 'size' | 'mode' | 'version' | 'linkTarget'> {
  path: string;
  time?: number;
  changed?: number;
  likelyMd5?: string;
  implied?: boolean;
  unreadable?: string;
}

export function pack({ object, changed, likelyMd5, implied, unreadable }: Found): Packed {
  const { path, type, size, mode, version, linkTarget, modified } = object;
  return {
    path,
    type,
    size,
    mode,
    version,
    linkTarget,
    time: modified?.getTime(),
    changed,
    likelyMd5,
    implied,
    unreadable,
  };
}

export function unpack(root: Location, { path, time, changed, implied, ...entry }: Packed): Found {
  const at = root.child(entry.type === 'directory' ? `${path}/` : path);
  const each = found(at, { ...entry, modified: time === undefined ? undefined : new Date(time) }, path);
  return Object.assign(each, { changed, implied });
}
