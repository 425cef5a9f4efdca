// Single requests about one blob.
import type { IncomingMessage } from 'node:http';
import { attributesOf } from '../../src/core/attributes.js';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Entry, ReadCall, Reply, WriteCall } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { versionOf } from '../common/content-headers.js';
import { parseContentRange, pastTheEnd, rangeHeader, rangeStart } from '../common/content-range.js';
import type { Watch } from '../common/exchange.js';
import { fileOrMarker, isMarker } from '../common/marker.js';
import { isDirectory, replacedWhileOpening, sourceChanged } from '../common/refusals.js';
import { contentOf, discard, headersOf } from '../common/reply.js';
import { encodeTags, visibleTags } from '../common/tags.js';
import { type Api, type AzCall, md5, type Request } from './api.js';
import { hasAzCode, writeError } from './errors.js';
import { blobPath } from './names.js';
import type { AzOptions } from './options.js';
import {
  type Blob,
  checkTags,
  encodeMetadata,
  isFolder,
  METADATA_PREFIX,
  metadataHeaders,
  propertyHeaders,
  toEntry,
} from './properties.js';
import { document, elements, fields } from './xml.js';

/** The value of `If-Match`. A text that is no ETag, such as `*`, must match nothing. */
export function etagOf(version: string | undefined): string | undefined {
  return version === undefined ? undefined : `"${/^[\w-]+$/.test(version) ? version : '0x0'}"`;
}

function blobOf(response: IncomingMessage): Blob {
  // Node's `headers` lose the case of the names.
  const metadata = response.rawHeaders.flatMap((name, index, all) =>
    index % 2 === 0 && name.toLowerCase().startsWith(METADATA_PREFIX)
      ? [[name.slice(METADATA_PREFIX.length), all[index + 1]]]
      : [],
  );
  return { properties: headersOf(response), metadata: Object.fromEntries(metadata) };
}

export async function getBlob(api: Api, at: Location, watch: Watch): Promise<Blob> {
  if (at.path === '') throw new StorageError('NOT_FOUND', 'no such blob');
  return blobOf(await api.head({ method: 'HEAD', path: blobPath(at) }, watch));
}

/** The folder `d` stands for the marker `d/`, so there is no key `d`. */
function keyOf(at: Location, blob: Blob): Entry {
  if (isFolder(blob) && !at.namesDirectory) throw new StorageError('NOT_FOUND', 'no such blob');
  return toEntry(blob);
}

export async function statBlob(api: Api, at: Location, watch: Watch): Promise<Entry> {
  const { unseen, ...entry } = keyOf(at, await getBlob(api, at, watch));
  if (!unseen?.tags) return fileOrMarker(at.path, entry);
  const request = api.xml({ method: 'GET', path: blobPath(at), query: { comp: 'tags' } }, 'Tags', watch);
  const pairOf = ({ Key = '', Value = '' }) => [Key, Value] as const;
  const tags = await visibleTags(request.then(({ xml }) => elements(xml, 'Tag').map(fields).map(pairOf)));
  return fileOrMarker(at.path, { ...entry, tags });
}

export async function readBlob(api: Api, at: Location, call: ReadCall<AzOptions>): Promise<Reply> {
  const describe = async () => fileOf(at, await getBlob(api, at, call));
  let { range, version } = call;
  // Azure has no range that counts from the end.
  if (range && 'last' in range) {
    const { size = 0, version: current } = await describe();
    [range, version] = [{ start: rangeStart(range, size) }, version ?? current];
  }
  const headers = { range: range && rangeHeader(range), 'if-match': etagOf(version) };
  const response = await api.send({ method: 'GET', path: blobPath(at), headers }, call).catch((error) => {
    if (hasAzCode(error, 'InvalidRange')) return undefined;
    if (!hasAzCode(error, 'ConditionNotMet')) throw error;
    throw call.version ? sourceChanged() : replacedWhileOpening();
  });
  const part = parseContentRange(response?.headers['content-range']);
  if (!response || (response.statusCode === 206 && !part)) {
    if (response) discard(response);
    return pastTheEnd(await describe(), call);
  }
  try {
    const { properties, metadata } = blobOf(response);
    const whole = part && { 'content-length': String(part.size), 'content-md5': properties['x-ms-blob-content-md5'] };
    const entry = fileOf(at, { properties: { ...properties, ...whole }, metadata });
    const ranged = !range || part !== undefined || entry.size === 0;
    return {
      entry,
      body: contentOf(response, call.signal),
      offset: part?.start ?? 0,
      ranged,
      headers: headersOf(response),
    };
  } catch (error) {
    discard(response);
    throw error;
  }
}

function fileOf(at: Location, blob: Blob): Entry {
  const entry = keyOf(at, blob);
  if (isMarker(at.path, entry)) throw isDirectory();
  return entry;
}

/** Checks the terms of a write, and gives what sends the one request that makes the blob appear. */
export function creator(api: Api, at: Location, terms: WriteCall<AzOptions>) {
  const { attributes, ifAbsent, ifVersion, options } = terms;
  const path = blobPath(at);
  const tags = encodeTags(checkTags(attributes.tags));
  const fixed = {
    ...propertyHeaders(attributes),
    ...metadataHeaders(encodeMetadata(attributes)),
    'x-ms-tags': tags,
    'x-ms-access-tier': options.tier,
    'if-none-match': ifAbsent ? '*' : undefined,
    'if-match': etagOf(ifVersion),
  };
  return async ({ query, headers, body }: Pick<Request, 'query' | 'headers'> & { body: Uint8Array }, watch: Watch) => {
    const request = { path, query, headers: { ...fixed, ...headers, 'content-md5': md5(body) }, body };
    const response = await api.head({ method: 'PUT', ...request }, watch).catch((error) => {
      throw writeError(error, terms, tags !== undefined);
    });
    const version = versionOf(response.headers.etag);
    if (version) return version;
    throw new StorageError('UNAVAILABLE', 'the reply to the write describes no blob; check the endpoint');
  };
}

export async function putBlob(
  api: Api,
  at: Location,
  body: Uint8Array,
  call: WriteCall<AzOptions>,
  headers = {},
): Promise<Entry> {
  const version = await creator(api, at, call)({ headers: { 'x-ms-blob-type': 'BlockBlob', ...headers }, body }, call);
  return { ...call.attributes, type: 'file', size: body.length, version };
}

/** Properties, metadata and tags are each replaced as a whole, by a request of their own. */
export async function setAttributes(api: Api, at: Location, call: AzCall & { attributes: Attributes }): Promise<void> {
  const { tags, metadata, modified, ...given } = attributesOf(call.attributes);
  const blob = await getBlob(api, at, call);
  const entry = keyOf(at, blob);
  const changes: Pick<Request, 'query' | 'headers' | 'body'>[] = [];
  if (tags) {
    const set = Object.entries(checkTags(tags)).map(
      ([key, value]) => `<Tag><Key>${key}</Key><Value>${value}</Value></Tag>`,
    );
    const body = document('Tags', `<TagSet>${set.join('')}</TagSet>`);
    changes.push({
      query: { comp: 'tags' },
      headers: { 'content-type': 'application/xml', 'content-md5': md5(body) },
      body,
    });
  }
  const setsProperties = Object.keys(given).length > 0;
  // Either request moves Azure's own time, so the blob is given the one that it showed.
  if (metadata || modified || setsProperties) {
    const stored = encodeMetadata({ metadata: metadata ?? entry.metadata, modified: modified ?? entry.modified });
    changes.push({ query: { comp: 'metadata' }, headers: metadataHeaders(stored) });
  }
  if (setsProperties) {
    const headers = {
      ...propertyHeaders({ ...entry, ...given }),
      'x-ms-blob-content-md5': blob.properties['content-md5'],
    };
    changes.push({ query: { comp: 'properties' }, headers });
  }
  let { etag } = blob.properties;
  for (const { query, headers, body } of changes) {
    // Tags are no part of a version, and their request takes no ETag.
    const request = { path: blobPath(at), query, headers: { ...headers, 'if-match': body ? undefined : etag }, body };
    const response = await api.head({ method: 'PUT', ...request }, call).catch((error) => {
      throw hasAzCode(error, 'ConditionNotMet') ? sourceChanged() : writeError(error, {}, body !== undefined);
    });
    etag = response.headers.etag ?? etag;
  }
}
