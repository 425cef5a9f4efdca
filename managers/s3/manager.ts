import { hasCode, type StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type {
  Buckets,
  Call,
  Capabilities,
  Conditions,
  CopySource,
  Entry,
  Leftover,
  ListCall,
  Manager,
  Page,
  ReadCall,
  Reply,
  SignedForm,
  SignTerms,
  Target,
  Upload,
  WriteCall,
} from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { versionOf } from '../common/content-headers.js';
import { ensureMarker, fileOrMarker } from '../common/marker.js';
import { isConditional } from '../common/refusals.js';
import { Api } from './api.js';
import { putAtomically } from './atomic.js';
import { s3Buckets } from './buckets.js';
import { PARTS, s3Capabilities } from './capabilities.js';
import { discardUploads, findLeftovers } from './claims.js';
import { conditionally, underConditions } from './conditions.js';
import { copyObject, setAttributes } from './copy.js';
import { Deleter } from './deleter.js';
import { garbled, hasS3Code, refusesCopy } from './errors.js';
import { findListed, listPage } from './listing.js';
import { bucketOf } from './names.js';
import { putObject, readObject, statObject, withTags } from './objects.js';
import type { S3Options } from './options.js';
import { loadSettings } from './settings.js';
import { signForm, signUrl } from './sign.js';
import { tagging } from './tags.js';
import { startUpload } from './upload.js';

export async function createS3Manager(options: S3Options = {}): Promise<Manager<S3Options>> {
  return new S3Manager(new Api(options, await loadSettings(options)), options);
}

class S3Manager implements Manager<S3Options> {
  readonly capabilities: Capabilities;
  readonly buckets: Buckets<S3Options>;
  readonly #api: Api;
  readonly #deleter: Deleter;

  constructor(api: Api, options: S3Options) {
    this.#api = api;
    this.buckets = s3Buckets(api);
    this.#deleter = new Deleter(api);
    this.capabilities = s3Capabilities(options, api.dialect);
  }

  async stat(at: Location, call: Call<S3Options>): Promise<Entry> {
    const entry = await statObject(this.#api, at, call).catch(async (error) => {
      // S3 does not describe an object without its customer key, but it does list it.
      const listed = hasS3Code(error, 'InvalidRequest') && (await findListed(this.#api, at, call).catch(() => {}));
      return listed || Promise.reject(error);
    });
    return fileOrMarker(at.path, await withTags(this.#api, at, entry, call));
  }

  read(at: Location, call: ReadCall<S3Options>): Promise<Reply> {
    return readObject(this.#api, at, call);
  }

  list(at: Location, call: ListCall<S3Options>): Promise<Page> {
    return listPage(this.#api, at, call);
  }

  async write(at: Location, data: Uint8Array, call: WriteCall<S3Options>): Promise<Entry> {
    const ETag = await tagging(
      call.attributes.tags,
      call.atomic
        ? putAtomically(this.#api, at, data, call)
        : conditionally(this.#api, 'put', at, call, (conditions) => putObject(this.#api, at, data, call, conditions)),
    );
    if (!ETag) throw garbled();
    return { ...call.attributes, type: 'file', size: data.length, version: versionOf(ETag) };
  }

  startUpload(at: Location, call: WriteCall<S3Options>): Promise<Upload<S3Options>> {
    return tagging(call.attributes.tags, startUpload(this.#api, at, call));
  }

  delete(targets: readonly Target[], call: Call<S3Options>): Promise<StorageError[]> {
    return this.#deleter.delete(targets, call);
  }

  async copy(from: CopySource<S3Options>, to: Location, call: WriteCall<S3Options>): Promise<Entry | undefined> {
    // Compatible stores keep a condition on a single PUT more often than on a copy.
    if (!this.#api.dialect.isAws && isConditional(call) && (from.entry.size ?? 0) <= PARTS.minSize) return undefined;
    return copyObject(this.#api, from, to, call).catch((error) => {
      if (refusesCopy(error)) return undefined;
      throw error;
    });
  }

  setAttributes(at: Location, call: Call<S3Options> & { attributes: Attributes }): Promise<void> {
    return setAttributes(this.#api, at, call);
  }

  async mkdir(at: Location, call: Call<S3Options> & { attributes: Attributes }): Promise<void> {
    if (at.path === '') return void (await this.list(at, { ...call, limit: 1 }));
    const key = at.asDirectory();
    const put = (fields: object) => putObject(this.#api, key, new Uint8Array(), call, fields);
    const writeEmpty = (conditions: Conditions, isSeen: boolean) =>
      underConditions(conditions, put).catch((error) => {
        // Some stores take no condition at all.
        if (isSeen && hasCode(error, 'UNSUPPORTED', 'INVALID_ARGUMENT')) return put({});
        throw error;
      });
    await ensureMarker({ stat: () => statObject(this.#api, key, call), writeEmpty }, call.attributes);
  }

  async identify(at: Location): Promise<string> {
    return withoutSlash(`s3://${this.#api.server}/${bucketOf(at)}/${at.path}`);
  }

  discardStaged(targets: readonly Location[], call: Call<S3Options>): Promise<void> {
    return discardUploads(this.#api, targets, call);
  }

  findLeftovers(at: Location, call: Call<S3Options>): Promise<Leftover<S3Options>[]> {
    return findLeftovers(this.#api, at, call);
  }

  sign(at: Location, call: Call<S3Options> & SignTerms & { method: 'GET' | 'PUT' }): Promise<string> {
    return signUrl(this.#api, at, call);
  }

  signForm(at: Location, call: Call<S3Options> & SignTerms & { maxSize?: number }): Promise<SignedForm> {
    return signForm(this.#api, at, call);
  }

  async close(): Promise<void> {
    this.#api.close();
  }
}
