import { randomBytes } from 'node:crypto';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { CopySource, Entry, Part, StreamedPart, Upload, WriteCall } from '../../src/core/manager.js';
import { versionOf } from '../common/content-headers.js';
import { rangeHeader } from '../common/content-range.js';
import type { Payload } from '../common/exchange.js';
import { answerOf, sourceChanged } from '../common/refusals.js';
import { type Api, type AzCall, md5, type Request } from './api.js';
import { creator, etagOf } from './blobs.js';
import { blockId, blockList, ID_BYTES, listBlocks, SHORTEST_ID, WRITER_BYTES } from './blocks.js';
import { hasAzCode, isNamelessFailure } from './errors.js';
import { blobPath } from './names.js';
import type { AzOptions } from './options.js';
import { sourceUrl } from './sign.js';

/** A blob in blocks. A commit names each block by an id that no other writer has, so two writers never mix. */
export class BlockUpload implements Upload<AzOptions> {
  readonly #writer = randomBytes(WRITER_BYTES);
  readonly #create: ReturnType<typeof creator>;
  readonly #ids: string[] = [];
  /** The ids of what an earlier run staged, by number and MD5. */
  readonly #kept = new Map<string, string>();
  #idBytes = ID_BYTES;
  #size = 0;
  /** The MD5 of the whole, in hexadecimal, where a copy's source has one. */
  #md5: string | undefined;
  #commitSent = false;
  resumable = false;

  constructor(
    private readonly api: Api,
    private readonly at: Location,
    private readonly terms: WriteCall<AzOptions>,
  ) {
    this.#create = creator(api, at, terms);
  }

  /** Finds the blocks that an earlier run left. A caller who may not read them starts afresh. */
  async resume(call: AzCall): Promise<void> {
    const { blocks } = await listBlocks(this.api, this.at, 'uncommitted', call).catch((error) => {
      if (hasCode(error, 'PERMISSION_DENIED')) return { blocks: [] };
      throw error;
    });
    for (const { id, ours } of blocks) if (ours) this.#kept.set(`${ours.number} ${ours.md5}`, id);
    this.resumable = true;
  }

  put(part: Part & { data: Uint8Array }, call: AzCall): Promise<void> {
    return this.#put(part, md5(part.data), part.data, call);
  }

  readonly streamPart = (part: StreamedPart, call: AzCall) =>
    this.#put(part, part.md5.toString('base64'), { length: part.size, read: part.read }, call);

  async copyPart(part: Part & { size: number }, from: CopySource<AzOptions>, call: AzCall): Promise<void> {
    const headers = {
      'x-ms-copy-source': await sourceUrl(this.api, from.at),
      'x-ms-copy-source-authorization': await this.api.bearer(call),
      'x-ms-source-range': rangeHeader({ start: part.offset, end: part.offset + part.size }),
      'x-ms-source-if-match': etagOf(from.entry.version),
    };
    const id = await this.#stage(part, { headers }, call).catch((error) => {
      const { code, status } = answerOf(error);
      if (code === 'SourceConditionNotMet' || (code === 'CannotVerifyCopySource' && status === 412))
        throw sourceChanged(String(from.at));
      // A firewall can keep Azure from a source that we may read. If we may not either, our own read will say why.
      const isKeptOut = code === 'CannotVerifyCopySource' && !error.retryable;
      if (!isKeptOut && !isNamelessFailure(error)) throw error;
      throw new StorageError('UNSUPPORTED', 'the store cannot read the source of the copy', { cause: error.cause });
    });
    this.#md5 = from.entry.likelyMd5;
    this.#record(part, part.size, id);
  }

  async commit(call: AzCall): Promise<Entry> {
    const isRepeated = this.#commitSent;
    this.#commitSent = true;
    const headers = { 'x-ms-blob-content-md5': this.#md5 && Buffer.from(this.#md5, 'hex').toString('base64') };
    const version = await this.#create({ ...blockList(this.#ids), headers }, call).catch(async (error) => {
      // An earlier try, whose reply was lost, may be what fails the condition.
      if (!isRepeated || error.retryable) throw error;
      const { blocks, etag } = await listBlocks(this.api, this.at, 'committed', call);
      if (blocks.map(({ id }) => id).join() !== this.#ids.join()) throw error;
      return versionOf(etag);
    });
    return { ...this.terms.attributes, type: 'file', size: this.#size, version };
  }

  /** Azure cannot drop one writer's blocks. No listing shows them, and they expire. */
  async abort(): Promise<void> {}

  async #put(part: Part, digest: string, body: Payload, call: AzCall): Promise<void> {
    const kept = this.#kept.get(`${part.number} ${digest}`);
    this.#record(
      part,
      body.length,
      kept ?? (await this.#stage(part, { headers: { 'content-md5': digest }, body }, call)),
    );
  }

  #record({ number, offset }: Part, size: number, id: string): void {
    this.#ids[number - 1] = id;
    this.#size = Math.max(this.#size, offset + size);
  }

  async #stage({ number }: Part, request: Pick<Request, 'headers' | 'body'>, call: AzCall): Promise<string> {
    const name = { number, writer: this.#writer, staged: new Date(), md5: request.headers?.['content-md5'] };
    const send = async (length: number) => {
      const blockid = blockId(name, length);
      await this.api.head(
        { method: 'PUT', path: blobPath(this.at), query: { comp: 'block', blockid }, ...request },
        call,
      );
      return blockid;
    };
    const tried = this.#idBytes;
    return send(tried).catch(async (error) => {
      if (!hasAzCode(error, 'InvalidBlobOrBlock')) throw error;
      // Another program has left blocks with ids of another length, which ours must then have.
      const theirs = (await listBlocks(this.api, this.at, 'all', call)).blocks.at(-1);
      const length = Buffer.from(theirs?.id ?? '', 'base64').length;
      if (length === tried || length < SHORTEST_ID) {
        const reason = "another program's blocks are in the way; write an empty file there first";
        throw new StorageError('PRECONDITION_FAILED', reason, { cause: error.cause });
      }
      this.#idBytes = length;
      return send(length);
    });
  }
}
