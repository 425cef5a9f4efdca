import type { Location } from '../../src/core/location.js';
import type { ListCall, Listed, Page } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';
import { fileOrMarker } from '../common/marker.js';
import type { Query } from '../common/urls.js';
import type { Api, GsCall } from './api.js';
import { statusOf } from './errors.js';
import { type Listing, listObjects, objectsFrom } from './objects.js';
import type { GsOptions } from './options.js';
import { PARTS_PREFIX, stemOf } from './parts.js';
import { toEntry } from './resource.js';

const PAGE_SIZE = 1000;

/** A listing of the bucket's root leaves out our parts, and their prefix if it holds nothing else. */
export async function listPage(api: Api, at: Location, call: ListCall<GsOptions>): Promise<Page> {
  const { deep, cursor, limit = PAGE_SIZE, after } = call;
  const isRoot = at.path === '';
  const query = {
    delimiter: deep ? undefined : '/',
    pageToken: cursor,
    // A short page of the root may hold nothing but parts, and there can be thousands more.
    maxResults: isRoot && cursor ? PAGE_SIZE : Math.max(1, Math.min(limit, PAGE_SIZE)),
    startOffset: after && at.prefix + after,
  };
  const {
    items = [],
    prefixes = [],
    nextPageToken,
  } = await (deep ? listObjects : listWithFolders)(api, at, query, call);
  const pathOf = (name: string) => name.slice(at.prefix.length);
  const entries: Listed[] = [
    ...items.map((item) => ({ ...fileOrMarker(item.name, toEntry(item)), path: pathOf(item.name) })),
    ...prefixes.map((prefix) => ({ type: 'directory' as const, path: pathOf(prefix) })),
  ];
  if (prefixes.length > 0) entries.sort((a, b) => compareKeys(a.path, b.path));
  const hidesPrefix = isRoot && prefixes.includes(PARTS_PREFIX) && (await holdsOnlyParts(api, at, call));
  const shown = isRoot ? entries.filter(({ path }) => (path === PARTS_PREFIX ? !hidesPrefix : !stemOf(path))) : entries;
  return { entries: shown, ...(nextPageToken && { cursor: nextPageToken }) };
}

/** An empty folder is no object, and is listed only on request. That takes a right which the caller may lack. */
function listWithFolders(api: Api, at: Location, query: Query, call: GsCall): Promise<Listing> {
  return listObjects(api, at, { ...query, includeFoldersAsPrefixes: 'true' }, call).catch((error) => {
    if (statusOf(error) !== 403 && statusOf(error) !== 400) throw error;
    return listObjects(api, at, query, call);
  });
}

async function holdsOnlyParts(api: Api, bucket: Location, call: GsCall): Promise<boolean> {
  for await (const { name } of objectsFrom(api, bucket, PARTS_PREFIX, call)) if (!stemOf(name)) return false;
  return true;
}
