import { hash } from 'node:crypto';
import {
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  type Part as StoredPart,
  UploadPartCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, CopySource, Entry, Part, Upload, WriteCall } from '../../src/core/manager.js';
import { versionOf } from '../common/content-headers.js';
import { sourceChanged } from '../common/refusals.js';
import { resumeIdOf, tidy } from '../common/staged.js';
import type { Api } from './api.js';
import { Claim, type Claimed, discardClaimed, findClaimed } from './claims.js';
import { checkSource, conditionally, fromSource } from './conditions.js';
import { garbled, hasS3Code, refusesCopy } from './errors.js';
import { keyOf } from './names.js';
import { creation, customerKey, findObject } from './objects.js';
import type { S3Options } from './options.js';
import { confirmTags } from './tags.js';
import { carrying, md5, verified } from './transport.js';
import { abortUpload, listParts, type UploadName } from './unfinished.js';

/** Buckets in which the caller may not abort an upload, so that every claim would stay. */
const unabortable = new WeakMap<Api, Set<string>>();

/** How an upload begins. */
interface Start {
  name: UploadName;
  claim: Claim;
  /** What an earlier run sent. */
  kept: readonly StoredPart[];
  /** Other kept uploads to the same key. They go after the commit, or two at once could abort each other in turn. */
  outdated: readonly Claimed[];
}

export async function startUpload(api: Api, at: Location, call: WriteCall<S3Options>): Promise<S3Upload> {
  const { Bucket, Key } = keyOf(at);
  const fields = creation(call);
  const resumeId = resumeIdOf(call, fields);
  const claimed = resumeId ? await findClaimed(api, Bucket, Key, call) : [];
  const earlier = claimed.filter((each) => each.key === Key && each.resumeId);
  const same = earlier.find((each) => each.resumeId === resumeId && each.upload);
  const kept = same?.upload && (await listParts(api, { ...same.upload, ...customerKey(call.options) }, call));
  if (same?.upload && kept) {
    const claim = new Claim(api, same.upload, resumeId, same);
    return new S3Upload(api, at, call, {
      name: same.upload,
      claim,
      kept,
      outdated: earlier.filter((each) => each !== same),
    });
  }
  const { UploadId } = await api.send(new CreateMultipartUploadCommand({ Bucket, Key, ...fields }), call);
  if (!UploadId) throw garbled();
  const name = { Bucket, Key, UploadId };
  return new S3Upload(api, at, call, { name, claim: new Claim(api, name, resumeId), kept: [], outdated: earlier });
}

class S3Upload implements Upload<S3Options> {
  readonly #api: Api;
  readonly #at: Location;
  readonly #name: UploadName;
  readonly #write: WriteCall<S3Options>;
  readonly #claim: Claim;
  readonly #kept: Map<number | undefined, StoredPart>;
  readonly #outdated: readonly Claimed[];
  readonly #parts: CompletedPart[] = [];
  #size = 0;
  #source: CopySource<S3Options> | undefined;
  /** Parts that were sent without an answer. The store may still be at work on them. */
  #unanswered = 0;
  #completionSent = false;

  constructor(api: Api, at: Location, write: WriteCall<S3Options>, { name, claim, kept, outdated }: Start) {
    this.#api = api;
    this.#at = at;
    this.#name = name;
    this.#write = write;
    this.#claim = claim;
    this.#kept = new Map(kept.map((part) => [part.PartNumber, part]));
    this.#outdated = outdated;
  }

  get resumable(): boolean {
    return this.#write.resume !== undefined && this.#claim.isMade;
  }

  async put(part: Part & { data: Uint8Array }, call: Call<S3Options>): Promise<void> {
    const kept = this.#kept.get(part.number);
    if (kept && holds(kept, part.data)) return this.#record(part, part.data.length, Promise.resolve(kept));
    await this.#makeClaim(call);
    const { checksumAlgorithm: ChecksumAlgorithm } = this.#write.options ?? {};
    const body = { Body: part.data, ContentLength: part.data.length, ChecksumAlgorithm };
    const command = verified(new UploadPartCommand({ ...this.#fields(), PartNumber: part.number, ...body }));
    return this.#record(part, part.data.length, this.#api.send(command, call));
  }

  /** The SDK would need the bytes for another checksum, or to send them itself. */
  get streamPart(): Upload<S3Options>['streamPart'] {
    if (this.#write.options?.checksumAlgorithm || this.#write.options?.client) return undefined;
    return async (part, call) => {
      const { number: PartNumber, size } = part;
      const kept = this.#kept.get(PartNumber);
      const isKept = kept?.Size === size && versionOf(kept.ETag) === part.md5.toString('hex');
      if (isKept) return this.#record(part, size, Promise.resolve(kept));
      await this.#makeClaim(call);
      const command = carrying(new UploadPartCommand({ ...this.#fields(), PartNumber, ContentLength: size }), part);
      return this.#record(part, size, this.#api.send(command, call));
    };
  }

  async copyPart(part: Part & { size: number }, from: CopySource<S3Options>, call: Call<S3Options>): Promise<void> {
    // Ceph decodes the source of a part twice, and so would copy from another key.
    if (!this.#api.dialect.isAws && /%|\?versionId=/.test(from.at.path)) {
      throw new StorageError('UNSUPPORTED', 'the store may misread this key as the source of a part');
    }
    this.#source = from;
    await this.#makeClaim(call);
    const range = { PartNumber: part.number, CopySourceRange: `bytes=${part.offset}-${part.offset + part.size - 1}` };
    const copied = fromSource(this.#api, from, call, (source) =>
      this.#api.send(new UploadPartCopyCommand({ ...this.#fields(), ...source, ...range }), call),
    ).then(
      ({ CopyPartResult }) => CopyPartResult,
      (error) => {
        if (refusesCopy(error)) throw new StorageError('UNSUPPORTED', error.message, { cause: error.cause });
        throw hasS3Code(error, 'PreconditionFailed', 'InvalidRange') ? sourceChanged() : error;
      },
    );
    return this.#record(part, part.size, copied);
  }

  async commit(call: Call<S3Options>): Promise<Entry> {
    const repeated = this.#completionSent;
    const version = await this.#complete(call).catch(async (error) => {
      if (hasS3Code(error, 'ConditionalRequestConflict')) {
        throw new StorageError('UNAVAILABLE', 'another request changed the object meanwhile', { uploadLost: true });
      }
      // These are also what an earlier completion leaves behind, if it took effect and its reply was lost.
      const isTrace = hasS3Code(error, 'NoSuchUpload') || hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED');
      const found = repeated && isTrace ? await findObject(this.#api, this.#at, call) : undefined;
      if (found?.version !== this.#expectedVersion()) throw error;
      return found.version;
    });
    await confirmTags(this.#api, keyOf(this.#at), this.#write.attributes.tags, call);
    await tidy(call, async (newCall) => {
      await this.#removeClaim(newCall());
      for (const each of this.#outdated) await discardClaimed(this.#api, each, newCall());
    });
    return { ...this.#write.attributes, type: 'file', size: this.#size, version };
  }

  async abort(call: Call<S3Options>): Promise<void> {
    await abortUpload(this.#api, this.#name, call);
    // A part that was in flight can outlive the first abort.
    if (this.#unanswered > 0) await abortUpload(this.#api, this.#name, call);
    await this.#removeClaim(call);
  }

  /** Before the first part, so that no bytes are ever held by an upload that `clean` cannot tell is ours. */
  async #makeClaim(call: Call<S3Options>): Promise<void> {
    if (this.#write.resume || !unabortable.get(this.#api)?.has(this.#name.Bucket)) await this.#claim.make(call);
  }

  async #removeClaim(call: Call<S3Options>): Promise<void> {
    await this.#claim.remove(call).catch((error) => {
      if (!hasCode(error, 'PERMISSION_DENIED')) throw error;
      unabortable.set(this.#api, new Set(unabortable.get(this.#api)).add(this.#name.Bucket));
    });
  }

  #fields() {
    return { ...this.#name, ...customerKey(this.#write.options) };
  }

  async #record({ number, offset }: Part, size: number, sent: Promise<CompletedPart | undefined>): Promise<void> {
    this.#unanswered++;
    const result = await sent;
    this.#unanswered--;
    if (!result?.ETag) throw garbled();
    const algorithm = this.#write.options?.checksumAlgorithm;
    const checksum = algorithm && { [`Checksum${algorithm}`]: result[`Checksum${algorithm}`] };
    this.#parts[number - 1] = { PartNumber: number, ETag: result.ETag, ...checksum };
    this.#size = Math.max(this.#size, offset + size);
  }

  /** S3 derives the ETag of the whole from those of the parts. */
  #expectedVersion(): string {
    const digests = this.#parts.map(({ ETag }) => Buffer.from(versionOf(ETag) ?? '', 'hex'));
    return `${md5(Buffer.concat(digests)).toString('hex')}-${digests.length}`;
  }

  async #complete(call: Call<S3Options>): Promise<string> {
    const { ifAbsent, ifVersion } = this.#write;
    if (this.#source && !this.#api.dialect.isAws) await checkSource(this.#api, this.#source, call);
    const { ETag, Key } = await conditionally(
      this.#api,
      'complete',
      this.#at,
      { ...call, ifAbsent, ifVersion },
      (conditions) => {
        this.#completionSent = true;
        const fields = { ...this.#fields(), ...conditions, MultipartUpload: { Parts: this.#parts } };
        return this.#api.send(new CompleteMultipartUploadCommand(fields), call);
      },
    );
    if (!ETag && !Key) throw garbled();
    // Ceph leaves the ETag out of its result.
    return versionOf(ETag) ?? this.#expectedVersion();
  }
}

/** Under KMS or a customer's key the ETag is no MD5, and only a checksum that was asked for can tell. */
function holds({ Size, ETag, ChecksumSHA256 }: StoredPart, data: Uint8Array): boolean {
  if (Size !== data.length) return false;
  return ChecksumSHA256
    ? ChecksumSHA256 === hash('sha256', data, 'base64')
    : versionOf(ETag) === md5(data).toString('hex');
}
