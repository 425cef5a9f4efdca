import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Entry, Part, Upload } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import { readWhole } from '../common/reply.js';
import { type Api, type GsCall, type Request, readJson } from './api.js';
import { crc32c, encodeCrc } from './crc32c.js';
import { statusOf, uploadLost, writeError } from './errors.js';
import { type Destination, uploadRequest } from './objects.js';
import type { GsOptions } from './options.js';
import { checkStored, type Resource, toEntry } from './resource.js';

/** Every chunk but the last is a multiple of this. */
const QUANTUM = 256 * KIB;
const INCOMPLETE = 308;
/** What a session answers once it has expired or been cancelled. */
const GONE = [404, 410, 499];

type Session = Pick<Request, 'path' | 'query'>;

/**
 * One session that takes the parts in order. The last chunk is what makes the object show, so the end of each part is
 * held back: it goes with the next part, or with `commit` and the checksum of the whole.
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
  ) {}

  static async start(api: Api, to: Destination, call: GsCall): Promise<ResumableUpload> {
    const request = { ...uploadRequest(to, 'resumable'), json: { name: to.at.path, ...to.resource } };
    const { headers } = await api.head(request, call).catch((error) => {
      throw writeError(error, to);
    });
    // Only the query is taken from the reply, so that credentials and keys go to no other server.
    const query = Object.fromEntries(new URLSearchParams(headers.location?.replace(/^[^?]*/, '')));
    if (!query.upload_id) throw new StorageError('UNKNOWN', 'the server opened no upload session');
    return new ResumableUpload(api, to, { path: request.path, query });
  }

  async put({ offset, data }: Part & { data: Uint8Array }, call: GsCall): Promise<void> {
    const end = offset + data.length;
    if (end <= this.#end) return;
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
      if (this.#result) return toEntry(checkStored(this.#result, crc));
      const body = this.#slice(new Uint8Array(), start, this.#end);
      const last = { body, headers: { 'x-goog-hash': `crc32c=${crc}` }, crc32c: crc };
      await this.#advance(start, this.#end, this.#end, last, call);
    }
  }

  async abort(call: GsCall): Promise<void> {
    await this.api.head({ method: 'DELETE', ...this.session, accept: GONE }, call);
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
    if (position > end) throw uploadLost(new StorageError('UNAVAILABLE', 'the session has more than was sent'));
    if (position <= start && !this.#result) throw new StorageError('UNAVAILABLE', 'the server kept none of a chunk');
  }

  /** Resolves to the number of bytes that the server now has. */
  async #send(range: string, chunk: Partial<Request>, call: GsCall): Promise<number> {
    const headers = { ...this.to.headers, ...chunk.headers, 'content-range': `bytes ${range}` };
    this.#acknowledged = undefined;
    try {
      const request = { ...chunk, ...this.session, method: 'PUT', headers, accept: [INCOMPLETE] } as const;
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
