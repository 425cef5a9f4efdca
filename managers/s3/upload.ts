import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  ListMultipartUploadsCommand,
  UploadPartCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { hasCode, ifFound, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, CopySource, Entry, Part, Upload, WriteCall } from '../../src/core/manager.js';
import type { Watch } from '../common/exchange.js';
import type { Api } from './api.js';
import { checkSource, conditionally, copySource } from './conditions.js';
import { garbled, hasS3Code, sourceChanged } from './errors.js';
import { creation, customerKey, findObject, keyOf, versionOf } from './objects.js';
import type { S3Options } from './options.js';
import { md5, verified } from './transport.js';

interface UploadName {
  Bucket: string;
  Key: string;
  UploadId: string | undefined;
}

export async function startUpload(api: Api, at: Location, call: WriteCall<S3Options>): Promise<Upload<S3Options>> {
  const command = new CreateMultipartUploadCommand({ ...keyOf(at), ...creation(call) });
  const { UploadId } = await api.send(command, call);
  if (!UploadId) throw garbled();
  return new S3Upload(api, at, { ...keyOf(at), UploadId }, call);
}

class S3Upload implements Upload<S3Options> {
  readonly #api: Api;
  readonly #at: Location;
  readonly #name: UploadName;
  readonly #write: WriteCall<S3Options>;
  readonly #parts: CompletedPart[] = [];
  #size = 0;
  #source: CopySource<S3Options> | undefined;
  /** Parts that were sent without an answer. The store may still be at work on them. */
  #unanswered = 0;
  #completionSent = false;

  constructor(api: Api, at: Location, name: UploadName, write: WriteCall<S3Options>) {
    this.#api = api;
    this.#at = at;
    this.#name = name;
    this.#write = write;
  }

  put(part: Part & { data: Uint8Array }, call: Call<S3Options>): Promise<void> {
    const { checksumAlgorithm: ChecksumAlgorithm } = this.#write.options ?? {};
    const body = { Body: part.data, ContentLength: part.data.length, ChecksumAlgorithm };
    const command = verified(new UploadPartCommand({ ...this.#fields(), PartNumber: part.number, ...body }));
    return this.#record(part, part.data.length, this.#api.send(command, call));
  }

  async copyPart(part: Part & { size: number }, from: CopySource<S3Options>, call: Call<S3Options>): Promise<void> {
    // Ceph decodes the source of a part twice, and so would copy from another key.
    if (!this.#api.isAws && /%|\?versionId=/.test(from.at.path)) {
      throw new StorageError('UNSUPPORTED', 'the store may misread this key as the source of a part');
    }
    this.#source = from;
    const command = new UploadPartCopyCommand({
      ...this.#fields(),
      ...copySource(from),
      PartNumber: part.number,
      CopySourceRange: `bytes=${part.offset}-${part.offset + part.size - 1}`,
    });
    const copied = this.#api.send(command, call).then(
      ({ CopyPartResult }) => CopyPartResult,
      (error) => {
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
    return { ...this.#write.attributes, type: 'file', size: this.#size, version };
  }

  async abort(call: Call<S3Options>): Promise<void> {
    await abortUpload(this.#api, this.#name, call);
    // A part that was in flight can outlive the first abort.
    if (this.#unanswered > 0) await abortUpload(this.#api, this.#name, call);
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
    if (this.#source && !this.#api.isAws) await checkSource(this.#api, this.#source, call);
    const { ETag, Key } = await conditionally(this.#api, this.#at, { ...call, ifAbsent, ifVersion }, (conditions) => {
      this.#completionSent = true;
      const fields = { ...this.#fields(), ...conditions, MultipartUpload: { Parts: this.#parts } };
      return this.#api.send(new CompleteMultipartUploadCommand(fields), call);
    });
    if (!ETag && !Key) throw garbled();
    // Ceph leaves the ETag out of its result.
    return versionOf(ETag) ?? this.#expectedVersion();
  }
}

async function abortUpload(api: Api, name: UploadName, watch: Watch): Promise<void> {
  await api.send(new AbortMultipartUploadCommand(name), watch).catch((error) => {
    if (!hasS3Code(error, 'NoSuchUpload') && !hasCode(error, 'NOT_FOUND')) throw error;
  });
}

/** Aborts the unfinished uploads of exactly these keys of one bucket. */
export async function abortUploadsOf(api: Api, Bucket: string, keys: Set<string>, watch: Watch): Promise<void> {
  let [Prefix = ''] = keys;
  for (const key of keys) while (!key.startsWith(Prefix)) Prefix = Prefix.replace(/.$/su, '');
  let markers: { KeyMarker?: string; UploadIdMarker?: string } = {};
  for (;;) {
    // No URL encoding is asked for here: Ceph would apply it without saying so.
    const page = await ifFound(api.send(new ListMultipartUploadsCommand({ Bucket, Prefix, ...markers }), watch));
    for (const { Key = '', UploadId } of page?.Uploads ?? []) {
      if (keys.has(Key)) await abortUpload(api, { Bucket, Key, UploadId }, watch);
    }
    if (!page?.IsTruncated) return;
    const { NextKeyMarker: KeyMarker, NextUploadIdMarker: UploadIdMarker } = page;
    if (!KeyMarker || (KeyMarker === markers.KeyMarker && UploadIdMarker === markers.UploadIdMarker)) throw garbled();
    markers = { KeyMarker, UploadIdMarker };
  }
}
