// A bucket and the rules for changing its objects.
import { Refusal, refuseIf } from './protocol.mjs';

const WRITABLE = [
  'contentType',
  'contentEncoding',
  'contentDisposition',
  'contentLanguage',
  'cacheControl',
  'customTime',
  'metadata',
];
const STORAGE_CLASSES = ['STANDARD', 'NEARLINE', 'COLDLINE', 'ARCHIVE', 'MULTI_REGIONAL', 'REGIONAL'];
const MAX_METADATA = 8 * 1024;

export const writableFields = (resource) =>
  Object.fromEntries(WRITABLE.filter((key) => resource[key]).map((key) => [key, resource[key]]));

/** Whether the generation of `object`, which may be missing, passes the condition in `wanted`. */
export function checkGeneration(object, wanted) {
  if (wanted === undefined) return;
  refuseIf(!/^\d{1,19}$/.test(wanted), 400, 'invalidParameter', `Invalid long value: '${wanted}'.`);
  refuseIf((object?.generation ?? '0') !== String(wanted), 412, 'conditionNotMet', 'A precondition did not hold.');
}

export class Bucket {
  objects = new Map();
  #names;
  #generation = Date.now() * 1000;

  /** `settings` are fields of the bucket resource, its empty `folders`, and `denied(permission, name)` for what the caller may not do. */
  constructor(name, settings = {}) {
    refuseIf(!/^[a-z0-9][a-z0-9._-]{1,220}[a-z0-9]$/.test(name ?? ''), 400, 'invalid', 'Invalid bucket name.');
    this.name = name;
    this.settings = { storageClass: 'STANDARD', ...settings };
  }

  get resource() {
    return { kind: 'storage#bucket', id: this.name, ...this.settings, name: this.name };
  }

  /** In the order of their UTF-8 bytes. */
  get names() {
    this.#names ??= [...this.objects.keys()]
      .map((name) => Buffer.from(name))
      .sort(Buffer.compare)
      .map(String);
    return this.#names;
  }

  allows(permission, name = '') {
    return !this.settings.denied?.(permission, name);
  }

  demand(permission, name) {
    refuseIf(!this.allows(permission, name), 403, 'forbidden', `The caller does not have ${permission} access.`);
  }

  find(name, generation) {
    const object = this.objects.get(name);
    if (object && (generation === undefined || String(generation) === object.generation)) return object;
    throw new Refusal(404, 'notFound', `No such object: ${this.name}/${name}`);
  }

  /** All that can be refused before the content is there. */
  checkWrite({ name, resource, query, key }) {
    refuseIf(!name, 400, 'required', 'An object name is required.');
    const illegal = /[\r\n]|^\.\.?$|^\.well-known\/acme-challenge\//.test(name) || Buffer.byteLength(name) > 1024;
    refuseIf(illegal, 400, 'invalid', 'The specified object name is not valid.');
    const metadataSize = Buffer.byteLength(
      Object.entries(resource.metadata ?? {})
        .flat()
        .join(''),
    );
    refuseIf(metadataSize > MAX_METADATA, 400, 'invalid', 'The custom metadata is too large.');
    refuseIf(!STORAGE_CLASSES.includes(resource.storageClass ?? 'STANDARD'), 400, 'invalid', 'Invalid storage class.');
    refuseIf(key && query.kmsKeyName, 400, 'invalid', 'A customer key and a KMS key cannot both be given.');
    this.demand('storage.objects.create', name);
    const old = this.objects.get(name);
    checkGeneration(old, query.ifGenerationMatch);
    if (old) this.#checkRemoval(old);
  }

  write(target, content, { componentCount, hashes = {} } = {}) {
    this.checkWrite(target);
    const { name, resource, query, key } = target;
    const crc32c = content.crc32c();
    for (const claims of [resource, hashes]) {
      checkClaim('CRC32C', claims.crc32c, () => crc32c);
      checkClaim('MD5 hash', claims.md5Hash, () => content.md5());
    }
    this.#generation += 1;
    const object = {
      name,
      content,
      crc32c,
      key,
      componentCount,
      kmsKeyName: query.kmsKeyName,
      generation: String(this.#generation),
      created: new Date(),
      storageClass: resource.storageClass ?? this.settings.storageClass,
      fields: writableFields(resource),
    };
    if (!this.objects.has(name)) this.#names = undefined;
    this.objects.set(name, object);
    return object;
  }

  remove(object) {
    this.#checkRemoval(object);
    this.objects.delete(object.name);
    this.#names = undefined;
  }

  #checkRemoval({ name, created }) {
    this.demand('storage.objects.delete', name);
    const { retentionPolicy, defaultEventBasedHold } = this.settings;
    const retained = Date.now() - created < Number(retentionPolicy?.retentionPeriod ?? 0) * 1000;
    refuseIf(retained, 403, 'retentionPolicyNotMet', `Object '${name}' is subject to the bucket's retention policy.`);
    refuseIf(defaultEventBasedHold, 403, 'objectUnderActiveHold', `Object '${name}' is under an event-based hold.`);
  }

  /** The object's resource. The checksums of an encrypted object are shown only to a caller who has its key. */
  describe(object, { origin, key }) {
    const { name, generation, content, componentCount } = object;
    const readable = object.key === key || !object.key;
    return {
      kind: 'storage#object',
      id: `${this.name}/${name}/${generation}`,
      mediaLink: `${origin}/download/storage/v1/b/${this.name}/o/${encodeURIComponent(name)}?generation=${generation}&alt=media`,
      name,
      bucket: this.name,
      generation,
      metageneration: '1',
      storageClass: object.storageClass,
      size: String(content.size),
      timeCreated: object.created.toISOString(),
      updated: (object.updated ?? object.created).toISOString(),
      componentCount,
      kmsKeyName: object.kmsKeyName,
      customerEncryption: object.key && { encryptionAlgorithm: 'AES256', keySha256: object.key },
      crc32c: readable ? object.crc32c : undefined,
      // Computed only for a reply that selects it, to keep the server out of the way in benchmarks.
      get md5Hash() {
        return readable && !componentCount ? content.md5() : undefined;
      },
      ...object.fields,
    };
  }
}

function checkClaim(kind, claimed, compute) {
  if (claimed === undefined || claimed === compute()) return;
  throw new Refusal(400, 'invalid', `Provided ${kind} "${claimed}" doesn't match calculated ${kind} "${compute()}".`);
}
