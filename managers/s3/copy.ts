import { CopyObjectCommand, GetObjectAclCommand, type Grant, type Grantee } from '@aws-sdk/client-s3';
import { attributesOf } from '../../src/core/attributes.js';
import { hasCode } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Call, CopySource, Entry, WriteCall } from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { versionOf } from '../common/content-headers.js';
import { isConditional, sourceChanged } from '../common/refusals.js';
import { tidy } from '../common/staged.js';
import type { Api } from './api.js';
import { PARTS } from './capabilities.js';
import { checkSource, conditionally, fromSource } from './conditions.js';
import { garbled } from './errors.js';
import { keyOf } from './names.js';
import { creation, describe, headObject, withTags } from './objects.js';
import type { S3Options } from './options.js';
import { confirmTags, putTags } from './tags.js';
import { startUpload } from './upload.js';

const PARTS_AT_ONCE = 8;

const GRANT_FIELDS = {
  FULL_CONTROL: 'GrantFullControl',
  READ: 'GrantRead',
  READ_ACP: 'GrantReadACP',
  WRITE_ACP: 'GrantWriteACP',
};

/** Copies in one request. */
export async function copyObject(
  api: Api,
  from: CopySource<S3Options>,
  to: Location,
  call: WriteCall<S3Options>,
): Promise<Entry> {
  const { isAws } = api.dialect;
  const { tags } = call.attributes;
  if (!isAws) await checkSource(api, from, call);
  const directives = { MetadataDirective: 'REPLACE', TaggingDirective: tags && 'REPLACE' } as const;
  const fields = { ...keyOf(to), ...creation(call), ...directives };
  const output = await conditionally(api, 'copy', to, call, (conditions) =>
    fromSource(api, from, call, (source) =>
      api.send(new CopyObjectCommand({ ...fields, ...source, ...conditions }), call),
    ).catch(async (error) => {
      if (hasCode(error, 'PRECONDITION_FAILED') && !isConditional(call)) throw sourceChanged();
      // The reply does not say which of the two objects it means.
      if (hasCode(error, 'PRECONDITION_FAILED', 'NOT_FOUND')) await checkSource(api, from, call);
      throw error;
    }),
  );
  const version = versionOf(output.CopyObjectResult?.ETag);
  if (!version) throw garbled();
  const isInPlace = from.at.href === to.href;
  if (!isAws && !isInPlace && version !== from.entry.version) await checkSource(api, from, call);
  await confirmTags(api, keyOf(to), tags, call);
  return { ...call.attributes, type: 'file', size: from.entry.size, version };
}

/** S3 changes tags in place. For all else an object is copied onto itself, which resets whatever is not sent again. */
export async function setAttributes(
  api: Api,
  at: Location,
  call: Call<S3Options> & { attributes: Attributes },
): Promise<void> {
  const given = attributesOf(call.attributes);
  if (Object.keys(given).join() === 'tags') return putTags(api, keyOf(at), given.tags, call);
  const headers = await headObject(api, at, call);
  const entry = await withTags(api, at, describe(headers), call);
  const from = { at, entry, options: call.options };
  const write: WriteCall<S3Options> = {
    ...call,
    attributes: { ...attributesOf(entry), ...given },
    stamp: entry.stamp,
    native: { ...entry.unseen?.native, ...(call.options?.acl ? {} : await grantsOf(api, at, call)) },
    options: { storageClass: entry.storageClass, encryption: encryptionOf(headers), ...call.options },
  };
  await ((entry.size ?? 0) > PARTS.maxSize ? copyInParts : copyObject)(api, from, at, write);
}

/** Onto itself, for an object that is too large for one request. */
async function copyInParts(api: Api, from: CopySource<S3Options>, to: Location, call: WriteCall<S3Options>) {
  const { size = 0 } = from.entry;
  const count = Math.ceil(size / PARTS.maxSize);
  const upload = await startUpload(api, to, { ...call, ifVersion: from.entry.version });
  try {
    await inLanes(Array(count).keys(), PARTS_AT_ONCE, (index) => {
      const offset = index * PARTS.maxSize;
      const part = {
        number: index + 1,
        offset,
        size: Math.min(PARTS.maxSize, size - offset),
        last: index + 1 === count,
      };
      return upload.copyPart(part, from, call);
    });
    await upload.commit(call);
  } catch (error) {
    await tidy(call, (newCall) => upload.abort(newCall()));
    throw error;
  }
}

function encryptionOf(headers: Record<string, string>): S3Options['encryption'] {
  const name = 'x-amz-server-side-encryption';
  if (!headers[name]?.startsWith('aws:kms')) return headers[name] ? { type: 's3' } : undefined;
  const bucketKey = headers[`${name}-bucket-key-enabled`] === 'true' || undefined;
  return { type: 'kms', keyId: headers[`${name}-aws-kms-key-id`], bucketKey };
}

/** The fields that give a copy the object's ACL, if that is more than the owner's own and the caller may read it. */
async function grantsOf(api: Api, at: Location, call: Call): Promise<Record<string, string>> {
  const { Owner, Grants = [] } = await api.send(new GetObjectAclCommand(keyOf(at)), call).catch((error) => {
    if (hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED')) return { Owner: undefined, Grants: [] as Grant[] };
    throw error;
  });
  if (Grants.every(({ Grantee }) => Grantee?.ID === Owner?.ID)) return {};
  const nameOf = ({ ID, URI }: Partial<Grantee> = {}) => (URI ? `uri="${URI}"` : `id="${ID}"`);
  const fields = Object.entries(GRANT_FIELDS).map(([permission, field]) => [
    field,
    Grants.filter(({ Permission }) => Permission === permission)
      .map(({ Grantee }) => nameOf(Grantee))
      .join(','),
  ]);
  return Object.fromEntries(fields.filter(([, grantees]) => grantees));
}
