import { asStorageError, hasCode, messageOf, StorageError } from '../../src/core/errors.js';
import type { Entry, Part, Upload } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import { readWhole } from '../common/reply.js';
import { tidy } from '../common/staged.js';
import { type Api, type GsCall, type Request, readJson } from './api.js';
import { crc32c, encodeCrc } from './crc32c.js';
import { statusOf, uploadLost, writeError } from './errors.js';
import { type Destination, uploadRequest } from './objects.js';
import type { GsOptions } from './options.js';
import { checkStored, type Resource, toEntry } from './resource.js';
import { SessionRecord } from './session-record.js';
import { cancelSession, GONE, recordedSessions, type Session } from './sessions.js';

/** Every chunk but the last is a multiple of this. */
const QUANTUM = 256 * KIB;
const INCOMPLETE = 308;

/**
 * One session that takes the parts in order. The last chunk is what makes the object show, so the end of each part is
 * held back: it goes with the next part, or with `commit` and the checksum of the whole. That checksum
 * also vouches for what an earlier run sent.
 */
export class ResumableUpload implements Upload<GsOptions> {
  readonly concurrency = 1;
  /** The end of the parts that were put. */
  #end = 0;
  /** The bytes just before `#end` that the server lacks. */
  #held: Uint8Array = new Uint8Array();
  #crc = 0;
  /** How much the server has. Unknown after a request that failed. */
  #acknowledged: number | undefined = 0;
  #result: Resource | undefined;

  private constructor(
    private readonly api: Api,
    private readonly to: Destination,
    private readonly session: Session,
    /** Other kept sessions for the same object, to cancel after the commit. */
    private readonly outdated: readonly Session[],
  ) {}

  static async start(api: Api, to: Destination, call: GsCall): Promise<ResumableUpload> {
    const recorded = to.resumeId ? await recordedSessions(api, to.at) : [];
    const earlier = recorded.filter(({ record }) => record.fields.name === to.at.path);
    for (const session of earlier.filter(({ record }) => record.fields.resumeId === to.resumeId)) {
      const upload = new ResumableUpload(
        api,
        to,
        session,
        earlier.filter((other) => other !== session),
      );
      if (await upload.#isOpen(call)) return upload;
    }
    return new ResumableUpload(api, to, await openSession(api, to, call), earlier);
  }

  get resumable(): boolean {
    return this.session.record !== undefined;
  }

  async put({ offset, data }: Part & { data: Uint8Array }, call: GsCall): Promise<void> {
    const end = offset + data.length;
    if (end <= this.#end) return;
    await this.session.record?.noteUse();
    for (;;) {
      const start = await this.#position(call);
      const size = Math.floor((end - 1 - start) / QUANTUM) * QUANTUM;
      if (size <= 0) {
        this.#held = Buffer.concat(this.#slice(data, start, end));
        break;
      }
      await this.#advance(start, start + size, '*', { body: this.#slice(data, start, start + size) }, call);
    }
    this.#end = end;
    this.#crc = crc32c(data, this.#crc);
  }

  async commit(call: GsCall): Promise<Entry> {
    const crc = encodeCrc(this.#crc);
    for (;;) {
      const start = await this.#position(call);
      if (this.#result) break;
      if (start > this.#end) throw tooFar();
      const body = this.#slice(new Uint8Array(), start, this.#end);
      const last = { body, headers: { 'x-goog-hash': `crc32c=${crc}` }, crc32c: crc };
      await this.#advance(start, this.#end, this.#end, last, call);
    }
    const entry = toEntry(checkStored(this.#result, crc));
    await tidy(call, async (newCall) => {
      await this.session.record?.remove();
      for (const session of this.outdated) await cancelSession(this.api, session, newCall());
    });
    return entry;
  }

  abort(call: GsCall): Promise<void> {
    return cancelSession(this.api, this.session, call);
  }

  /** A session that has finished is of no use either: its object may have been replaced since. */
  async #isOpen(call: GsCall): Promise<boolean> {
    try {
      await this.#send('*/*', {}, call);
      return !this.#result;
    } catch (error) {
      const { retryable, uploadLost } = asStorageError(error);
      if (call.signal.aborted || (retryable && !uploadLost)) throw error;
      return false;
    }
  }

  /** The bytes from `start` to `end`, out of those held back and the `data` that follows them. */
  #slice(data: Uint8Array, start: number, end: number): Uint8Array[] {
    const within = (piece: Uint8Array, offset: number) =>
      piece.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
    return [within(this.#held, this.#end - this.#held.length), within(data, this.#end)].filter(({ length }) => length);
  }

  /** Where to go on from. */
  async #position(call: GsCall): Promise<number> {
    const position = this.#acknowledged ?? (await this.#send('*/*', {}, call));
    if (position >= this.#end - this.#held.length) return position;
    throw uploadLost(new StorageError('UNAVAILABLE', 'the session went back'));
  }

  async #advance(start: number, end: number, total: number | '*', chunk: Partial<Request>, call: GsCall) {
    const position = await this.#send(`${start < end ? `${start}-${end - 1}` : '*'}/${total}`, chunk, call);
    // Another process may be sending the same source to a session that has a record.
    if (position > end && !this.resumable) throw tooFar();
    if (position <= start && !this.#result) throw new StorageError('UNAVAILABLE', 'the server kept none of a chunk');
  }

  /** Resolves to the number of bytes that the server now has. */
  async #send(range: string, chunk: Partial<Request>, call: GsCall): Promise<number> {
    const headers = { ...this.to.headers, ...chunk.headers, 'content-range': `bytes ${range}` };
    this.#acknowledged = undefined;
    try {
      const { path, query } = this.session;
      const request = { ...chunk, path, query, method: 'PUT', headers, accept: [INCOMPLETE] } as const;
      const response = await this.api.send(request, call);
      if (response.statusCode === INCOMPLETE) {
        await readWhole(response, call);
        this.#acknowledged = Number(/^bytes=0-(\d+)$/.exec(response.headers.range ?? '')?.[1] ?? -1) + 1;
      } else {
        this.#result = await readJson<Resource>(response, call);
        this.#acknowledged = Number(this.#result.size);
      }
      return this.#acknowledged;
    } catch (error) {
      const lost = hasCode(error, 'CHECKSUM_MISMATCH') || GONE.includes(statusOf(error) ?? 0);
      throw lost ? uploadLost(error as StorageError) : writeError(error, this.to);
    }
  }
}

async function openSession(api: Api, to: Destination, call: GsCall): Promise<Session> {
  const { at, resumeId } = to;
  const request = { ...uploadRequest(to, 'resumable'), json: { name: at.path, ...to.resource } };
  const { headers } = await api.head(request, call).catch((error) => {
    throw writeError(error, to);
  });
  // Only the query is taken from the reply, so that credentials and keys go to no other server.
  const query = Object.fromEntries(new URLSearchParams(headers.location?.replace(/^[^?]*/, '')));
  if (!query.upload_id) throw new StorageError('UNKNOWN', 'the server opened no upload session');
  if (!resumeId) return { path: request.path, query };
  const place = { endpoint: api.account.endpoint.identity, bucket: at.authority, name: at.path };
  const record = await SessionRecord.save({ ...place, resumeId, uploadId: query.upload_id }).catch((error) => {
    process.emitWarning(`the upload to ${at} cannot be resumed, as its record cannot be written: ${messageOf(error)}`);
    return undefined;
  });
  return { path: request.path, query, record };
}

function tooFar(): StorageError {
  return uploadLost(new StorageError('UNAVAILABLE', 'the session has more than was sent'));
}
