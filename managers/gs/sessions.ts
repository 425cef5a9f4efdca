import type { Location } from '../../src/core/location.js';
import type { Leftover } from '../../src/core/manager.js';
import { isAtOrUnder } from '../common/staged.js';
import { type Api, bucketPath, type GsCall, type Request } from './api.js';
import type { GsOptions } from './options.js';
import { SessionRecord } from './session-record.js';

/** What a session answers once it has expired or been cancelled. */
export const GONE = [404, 410, 499];

/** Where the requests of a resumable upload go. */
export interface Session extends Pick<Request, 'path' | 'query'> {
  record?: SessionRecord;
}

/** The sessions of this machine's resumable uploads to `at`, or under it. */
export async function recordedSessions(api: Api, at: Location): Promise<Required<Session>[]> {
  const path = `/upload${bucketPath(at)}/o`;
  return (await SessionRecord.all(api.account.endpoint.identity, at.authority))
    .filter(({ fields }) => isAtOrUnder(at, fields.name))
    .map((record) => ({ path, query: { uploadType: 'resumable', upload_id: record.fields.uploadId }, record }));
}

export async function cancelSession(api: Api, { path, query, record }: Session, call: GsCall): Promise<void> {
  // A session whose last chunk was refused repeats the refusal.
  await api.head({ method: 'DELETE', path, query, accept: [...GONE, 400, 412] }, call);
  await record?.remove();
}

export async function leftoverSessions(api: Api, at: Location): Promise<Leftover<GsOptions>[]> {
  const leftovers: Leftover<GsOptions>[] = [];
  for (const session of await recordedSessions(api, at)) {
    const modified = await session.record.lastUse();
    const discard = (call: GsCall) => cancelSession(api, session, call);
    if (modified) leftovers.push({ at: at.withPath(`${session.record.fields.name}.afs.upload`), modified, discard });
  }
  return leftovers;
}
