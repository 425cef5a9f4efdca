import { ifFound, locate, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { CopySource, Entry, WriteCall } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';
import { sourceChanged } from '../common/refusals.js';
import { type Api, keyHeaders, objectPath } from './api.js';
import { statusOf, writeError } from './errors.js';
import { destinationOf, getObject } from './objects.js';
import type { GsOptions } from './options.js';
import { type Resource, toEntry } from './resource.js';

/** Keeps each call of a copy between locations or classes well inside the timeout. */
const BYTES_PER_CALL = 128 * MIB;

interface Progress {
  done?: boolean;
  rewriteToken?: string;
  resource?: Resource;
}

/** By source: how far its copy has come, so that a repeated call goes on from there. */
const unfinished = new WeakMap<Entry, { request: string; token?: string }>();

/** Copies on the server. Every call repeats all the parameters, which a token does not stand for. */
export async function rewriteObject(api: Api, from: CopySource<GsOptions>, at: Location, call: WriteCall<GsOptions>) {
  const to = destinationOf(at, call);
  const path = `${objectPath(from.at)}/rewriteTo${to.path.replace('/storage/v1', '')}`;
  const headers = { ...to.headers, ...keyHeaders(from.options, 'x-goog-copy-source-encryption') };
  const query = {
    ifSourceGenerationMatch: from.entry.version,
    ifGenerationMatch: to.ifGenerationMatch,
    destinationKmsKeyName: to.kmsKeyName,
    maxBytesRewrittenPerCall: BYTES_PER_CALL,
  };
  const paid = call.options.requesterPays ? call : { ...call, options: from.options };
  const request = JSON.stringify([path, query, to.resource]);
  const earlier = unfinished.get(from.entry);
  const state = earlier?.request === request ? earlier : { request };
  unfinished.set(from.entry, state);
  try {
    for (;;) {
      const { done, resource, rewriteToken } = await api.json<Progress>(
        { method: 'POST', path, query: { ...query, rewriteToken: state.token }, headers, json: to.resource },
        paid,
      );
      state.token = done ? undefined : rewriteToken;
      if (done && resource) return toEntry(resource);
      if (!state.token) throw new StorageError('UNKNOWN', 'the server neither finished the copy nor said how to go on');
    }
  } catch (error) {
    const status = statusOf(error);
    if (status === 410 && state.token) {
      state.token = undefined;
      throw new StorageError('UNAVAILABLE', 'the server has forgotten the copy that was under way');
    }
    // These do not say which side is at fault.
    if (status === 404 || status === 412) {
      const source = await ifFound(getObject(api, from.at, paid));
      if (!source) throw locate(new StorageError('NOT_FOUND', 'it no longer exists'), from.at);
      if (source.generation !== (from.entry.version ?? source.generation)) throw sourceChanged(String(from.at));
    }
    throw writeError(error, to);
  }
}
