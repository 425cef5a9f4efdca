import type { IncomingMessage } from 'node:http';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Entry, ReadCall, Reply } from '../../src/core/manager.js';
import { bodyOf } from '../../src/stream/body.js';
import { parseContentRange, rangeHeader, rangeStart } from '../common/content-range.js';
import { isMarker } from '../common/marker.js';
import { isDirectory, replacedWhileOpening, sourceChanged } from '../common/refusals.js';
import { contentOf, discard, headersOf } from '../common/reply.js';
import { type Api, keyHeaders, objectPath } from './api.js';
import { KEY_NEEDED, statusOf } from './errors.js';
import { getObject, isGeneration } from './objects.js';
import type { GsOptions } from './options.js';
import { toEntry } from './resource.js';

const PARTIAL = 206;
const PAST_THE_END = 416;

/** A download does not carry all of an object's metadata, so the first range of a read fetches it alongside. */
const entries = new WeakMap<object, Entry>();

/** Reads the stored bytes, whatever their encoding. */
export async function readObject(api: Api, at: Location, call: ReadCall<GsOptions>): Promise<Reply> {
  if (at.path === '') throw isDirectory();
  const { version, transfer } = call;
  if (version !== undefined && !isGeneration(version)) throw sourceChanged();
  const known = version === undefined ? undefined : entries.get(transfer);
  const [described, downloaded] = await Promise.allSettled([
    known ?? getObject(api, at, call, keyHeaders(call.options)).then(toEntry),
    download(api, at, version, call),
  ]);
  let response = downloaded.status === 'fulfilled' ? downloaded.value : undefined;
  try {
    if (described.status === 'rejected') throw described.reason;
    const entry = described.value;
    if (isMarker(at.path, entry)) throw isDirectory();
    if (version !== undefined && entry.version !== version) throw sourceChanged();
    if (downloaded.status === 'rejected') {
      // A download's refusal may be bare text, without the reason.
      throw statusOf(downloaded.reason) === 400 && !entry.verifier
        ? new StorageError(...KEY_NEEDED)
        : downloaded.reason;
    }
    response = downloaded.value;
    // The refusal of a range names no generation, and the entry alone shows that there is nothing to read.
    if (
      version === undefined &&
      !isPastTheEnd(response, entry, call) &&
      response.headers['x-goog-generation'] !== entry.version
    ) {
      // The object was replaced between the two requests, or a cache answered.
      discard(response);
      response = await download(api, at, entry.version, call).catch((error) => {
        throw hasCode(error, 'SOURCE_CHANGED') ? replacedWhileOpening() : error;
      });
    }
    entries.set(transfer, entry);
    return toReply(response, entry, call);
  } catch (error) {
    if (response) discard(response);
    throw error;
  }
}

async function download(api: Api, at: Location, version: string | undefined, call: ReadCall<GsOptions>) {
  const headers = {
    // Without this, the service unpacks a gzip-encoded object and ignores the range.
    'accept-encoding': 'gzip',
    range: call.range && rangeHeader(call.range),
    ...keyHeaders(call.options),
  };
  const query = { alt: 'media', ifGenerationMatch: version };
  try {
    return await api.send({ method: 'GET', path: objectPath(at), query, headers, accept: [PAST_THE_END] }, call);
  } catch (error) {
    throw statusOf(error) === 412 && version !== undefined ? sourceChanged() : error;
  }
}

function toReply(response: IncomingMessage, entry: Entry, call: ReadCall<GsOptions>): Reply {
  const { range, signal } = call;
  const headers = headersOf(response);
  const size = entry.size ?? 0;
  if (isPastTheEnd(response, entry, call)) {
    discard(response);
    return { entry, body: bodyOf(), offset: rangeStart(range, size), ranged: true, headers };
  }
  if ((headers['x-goog-generation'] ?? entry.version) !== entry.version) throw sourceChanged();
  const partial = response.statusCode === PARTIAL ? parseContentRange(headers['content-range']) : undefined;
  if (response.statusCode !== 200 && partial?.size !== size) {
    throw new StorageError('UNAVAILABLE', 'the server sent a range that does not fit the object');
  }
  if ((headers['content-encoding'] === 'gzip') !== (entry.contentEncoding === 'gzip')) {
    throw new StorageError('UNSUPPORTED', 'the server or a proxy changed its encoding, so its bytes cannot be checked');
  }
  const ranged = !range || partial !== undefined || size === 0;
  return { entry, body: contentOf(response, signal), offset: partial?.start ?? 0, ranged, headers };
}

function isPastTheEnd({ statusCode }: IncomingMessage, { size = 0 }: Entry, { range }: ReadCall<GsOptions>): boolean {
  return statusCode === PAST_THE_END && rangeStart(range, size) >= size;
}
