import { randomBytes } from 'node:crypto';
import { ifFound, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Conditions, WriteCall } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { isMarker } from '../common/marker.js';
import { checkListed, sourceChanged, unmet } from '../common/refusals.js';
import { resumeIdOf } from '../common/staged.js';
import type { Query } from '../common/urls.js';
import { type Api, bucketPath, type GsCall, keyHeaders, objectPath } from './api.js';
import { statusOf, writeError } from './errors.js';
import type { GsOptions } from './options.js';
import {
  checkStored,
  RESOURCE_FIELDS,
  type Resource,
  type Settable,
  toEntry,
  toPatch,
  toSettable,
} from './resource.js';

/** One page of a listing, as the JSON API gives it. */
export interface Listing {
  kind?: string;
  items?: Resource[];
  prefixes?: string[];
  nextPageToken?: string;
}

/** An object that is to be written, in the terms that all ways of writing share. */
export interface Destination extends Conditions {
  at: Location;
  path: string;
  resource: Settable;
  ifGenerationMatch?: string;
  kmsKeyName?: string;
  headers: Record<string, string>;
  /** Set if the upload is to be resumable. */
  resumeId?: string;
}

/** Not 0, which as a condition means that there is no object. */
export const isGeneration = (version: string) => /^[1-9]\d{0,18}$/.test(version);

export function destinationOf(at: Location, call: WriteCall<GsOptions>): Destination {
  const { attributes, options, ifAbsent, ifVersion } = call;
  const { kmsKeyName, encryptionKey, storageClass } = options;
  if (kmsKeyName && encryptionKey) {
    throw new StorageError('INVALID_ARGUMENT', 'options "gs.encryptionKey" and "gs.kmsKeyName" exclude each other');
  }
  if (ifVersion !== undefined && !isGeneration(ifVersion)) throw unmet({ ifVersion });
  const fixed = {
    resource: { ...call.native, ...toSettable(attributes, storageClass) },
    ifAbsent,
    ifVersion,
    ifGenerationMatch: ifAbsent ? '0' : ifVersion,
    kmsKeyName,
    headers: keyHeaders(options),
  };
  return { at, path: objectPath(at, 'INVALID_ARGUMENT'), ...fixed, resumeId: resumeIdOf(call, fixed) };
}

export function getObject(api: Api, at: Location, call: GsCall, headers?: Record<string, string>): Promise<Resource> {
  return api.json({ method: 'GET', path: objectPath(at), query: { fields: RESOURCE_FIELDS }, headers }, call);
}

export async function listObjects(
  api: Api,
  at: Location,
  query: Query & { prefix?: string },
  call: GsCall,
): Promise<Listing> {
  const fields = `kind,items(${RESOURCE_FIELDS}),prefixes,nextPageToken`;
  const { prefix = at.prefix } = query;
  const page = await api.json<Listing>(
    { method: 'GET', path: `${bucketPath(at)}/o`, query: { ...query, prefix, fields } },
    call,
  );
  // An empty page has no field but its kind, and any other JSON would pass for the end of the listing.
  if (page.kind !== 'storage#objects' && !(page.items ?? page.prefixes ?? page.nextPageToken)) {
    throw new StorageError('UNAVAILABLE', 'the reply is no listing; check option "gs.endpoint"');
  }
  const names = [...(page.items ?? []).map(({ name }) => name), ...(page.prefixes ?? [])];
  for (const name of names) checkListed(name, prefix);
  return page;
}

/** Every object of a bucket whose name starts with `prefix`. */
export async function* objectsFrom(api: Api, bucket: Location, prefix: string, call: GsCall): AsyncIterable<Resource> {
  let pageToken: string | undefined;
  do {
    const page = await listObjects(api, bucket, { prefix, pageToken }, call);
    yield* page.items ?? [];
    pageToken = page.nextPageToken;
  } while (pageToken);
}

/** Missing is success. */
export async function deleteObject(api: Api, at: Location, call: GsCall, version?: string): Promise<void> {
  const request = async () => {
    if (version === undefined || isGeneration(version)) {
      return api.head({ method: 'DELETE', path: objectPath(at), query: { ifGenerationMatch: version } }, call);
    }
    await getObject(api, at, call);
    throw sourceChanged();
  };
  await ifFound(request()).catch((error) => {
    throw statusOf(error) === 412 && version !== undefined ? sourceChanged() : error;
  });
}

/** Deletes the key of a directory, if it is a marker. A listing shows that with no right to read. */
export async function deleteMarker(api: Api, at: Location, call: GsCall): Promise<void> {
  if (at.path === '') return;
  const [first] = (await ifFound(listObjects(api, at, { maxResults: 1 }, call)))?.items ?? [];
  if (first?.name !== at.prefix || !isMarker(first.name, toEntry(first))) return;
  await deleteObject(api, at.asDirectory(), call, first.generation);
}

export async function patchObject(api: Api, at: Location, call: GsCall & { attributes: Attributes }): Promise<void> {
  const resource = await getObject(api, at, call);
  const query = { ifGenerationMatch: resource.generation, fields: 'generation' };
  const json = toPatch(resource, call.attributes);
  await api.head({ method: 'PATCH', path: objectPath(at), query, json }, call).catch((error) => {
    throw statusOf(error) === 412 ? sourceChanged() : error;
  });
}

/** The start of an upload to `to`, of either type. */
export function uploadRequest(to: Destination, uploadType: 'multipart' | 'resumable') {
  const { at, ifGenerationMatch, kmsKeyName, headers } = to;
  const query = { uploadType, name: at.path, ifGenerationMatch, kmsKeyName, fields: RESOURCE_FIELDS };
  return { method: 'POST', path: `/upload${bucketPath(at)}/o`, query, headers } as const;
}

/** Writes an object in one request. The server compares `crc32c` before the object shows. */
export async function insertObject(api: Api, to: Destination, data: Uint8Array, crc32c: string, call: GsCall) {
  const boundary = randomBytes(16).toString('hex');
  const opening = (type = '') => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
  const resource = JSON.stringify({ name: to.at.path, ...to.resource, crc32c });
  const before = `${opening('application/json; charset=UTF-8')}${resource}\r\n${opening(to.resource.contentType)}`;
  const pieces = [Buffer.from(before), data, Buffer.from(`\r\n--${boundary}--\r\n`)];
  const headers = { ...to.headers, 'content-type': `multipart/related; boundary=${boundary}` };
  try {
    const request = { ...uploadRequest(to, 'multipart'), headers, body: pieces, crc32c };
    return checkStored(await api.json<Resource>(request, call), crc32c);
  } catch (error) {
    throw writeError(error, to);
  }
}
