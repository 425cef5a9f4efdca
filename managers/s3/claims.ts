// S3 shows no metadata of an unfinished upload, so nothing in it tells ours from another program's. Each of ours
// therefore has a claim: a second, empty upload whose key names the first. docs/stores/s3.md gives the format.
import { hash } from 'node:crypto';
import { CreateMultipartUploadCommand } from '@aws-sdk/client-s3';
import { asStorageError } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Leftover } from '../../src/core/manager.js';
import type { Watch } from '../common/exchange.js';
import { isAtOrUnder } from '../common/staged.js';
import type { Api } from './api.js';
import { garbled } from './errors.js';
import { bucketOf } from './names.js';
import { creation } from './objects.js';
import type { S3Options } from './options.js';
import { abortUpload, listParts, listUploads, type UploadName } from './unfinished.js';

const CLAIM_KEY = /^(.+)\.afs1-([0-9a-f]{12})(?:-([0-9a-f]{24}))?\.upload$/s;
const REQUESTS_AT_ONCE = 16;

const digestOf = ({ UploadId }: UploadName) => hash('sha256', UploadId).slice(0, 12);

/** A claim that was found in a bucket. */
export interface Claimed {
  /** The key that was being written. */
  key: string;
  claim: UploadName;
  started: Date;
  /** Left out if it has been completed or aborted since. */
  upload?: UploadName;
  resumeId?: string;
}

/** The claim on an upload that is under way. */
export class Claim {
  readonly #api: Api;
  readonly #name: Omit<UploadName, 'UploadId'>;
  #id: string | undefined;
  #making: Promise<void> | undefined;
  /** A request to make it had no answer, so there may be one whose id we lack. */
  #isInDoubt = false;

  constructor(api: Api, upload: UploadName, resumeId: string | undefined, found?: Claimed) {
    const suffix = resumeId ? `${digestOf(upload)}-${resumeId}` : digestOf(upload);
    this.#api = api;
    this.#name = { Bucket: upload.Bucket, Key: `${upload.Key}.afs1-${suffix}.upload` };
    this.#id = found?.claim.UploadId;
  }

  get isMade(): boolean {
    return this.#id !== undefined;
  }

  /** May be repeated. Where the key is too long, or a policy forbids it, the upload goes without a claim. */
  async make(call: Call<S3Options>): Promise<void> {
    if (this.isMade) return;
    this.#making ??= this.#create(call).catch((error) => {
      if (!asStorageError(error).retryable && !call.signal.aborted) return;
      this.#isInDoubt = true;
      this.#making = undefined;
      throw error;
    });
    await this.#making;
  }

  async remove(watch: Watch): Promise<void> {
    if (this.#id) await abortUpload(this.#api, { ...this.#name, UploadId: this.#id }, watch);
    if (!this.#isInDoubt) return;
    for (const { name } of await listUploads(this.#api, this.#name.Bucket, this.#name.Key, watch)) {
      if (name.Key === this.#name.Key) await abortUpload(this.#api, name, watch);
    }
  }

  async #create(call: Call<S3Options>): Promise<void> {
    // A bucket's policy may demand the encryption or the ACL of every upload.
    const fields = { ...this.#name, ...creation({ attributes: {}, options: call.options }) };
    this.#id = (await this.#api.send(new CreateMultipartUploadCommand(fields), call)).UploadId;
    if (!this.#id) throw garbled();
  }
}

/** Our unfinished uploads to keys that start with `prefix`. */
export async function findClaimed(api: Api, bucket: string, prefix: string, watch: Watch): Promise<Claimed[]> {
  const all = await listUploads(api, bucket, prefix, watch);
  const uploads = new Map(all.map(({ name }) => [digestOf(name) + name.Key, name]));
  return all.flatMap(({ name: claim, started }) => {
    const [, key, digest, resumeId] = CLAIM_KEY.exec(claim.Key) ?? [];
    return key?.startsWith(prefix) ? [{ key, claim, started, upload: uploads.get(digest + key), resumeId }] : [];
  });
}

export async function discardClaimed(api: Api, { upload, claim }: Claimed, watch: Watch): Promise<void> {
  if (upload) await abortUpload(api, upload, watch);
  await abortUpload(api, claim, watch);
}

/** Aborts our unfinished uploads to exactly these keys, but for those that a later run could resume. */
export async function discardUploads(api: Api, targets: readonly Location[], watch: Watch): Promise<void> {
  for (const bucket of new Set(targets.map(bucketOf))) {
    const keys = new Set(targets.filter(({ authority }) => authority === bucket).map(({ path }) => path));
    let [prefix = ''] = keys;
    for (const key of keys) while (!key.startsWith(prefix)) prefix = prefix.replace(/.$/su, '');
    for (const found of await findClaimed(api, bucket, prefix, watch)) {
      if (keys.has(found.key) && !found.resumeId) await discardClaimed(api, found, watch);
    }
  }
}

export async function findLeftovers(api: Api, at: Location, watch: Watch): Promise<Leftover<S3Options>[]> {
  const claimed = (await findClaimed(api, bucketOf(at), at.path, watch)).filter(({ key }) => isAtOrUnder(at, key));
  const leftovers: Leftover<S3Options>[] = [];
  await inLanes(claimed.entries(), REQUESTS_AT_ONCE, async ([index, found]) => {
    const parts = (found.upload && (await listParts(api, found.upload, watch))) ?? [];
    leftovers[index] = {
      at: at.withPath(found.claim.Key),
      size: parts.reduce((sum, { Size = 0 }) => sum + Size, 0),
      modified: new Date(Math.max(+found.started, ...parts.map(({ LastModified = 0 }) => +LastModified))),
      discard: (call) => discardClaimed(api, found, call),
    };
  });
  return leftovers;
}
