import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Conditions, CopySource } from '../../src/core/manager.js';
import type { Api } from './api.js';
import { hasS3Code, sourceChanged } from './errors.js';
import { customerKey, findObject, keyOf, statObject } from './objects.js';
import type { S3Options } from './options.js';
import { uriEncode } from './transport.js';

export function isConditional({ ifAbsent, ifVersion }: Conditions): boolean {
  return ifAbsent === true || ifVersion !== undefined;
}

type Write<T> = (fields: { IfNoneMatch?: string; IfMatch?: string }) => Promise<T>;

/** Like `underConditions`, but a store that may ignore them is asked first. */
export async function conditionally<T>(
  api: Api,
  at: Location,
  call: Call<S3Options> & Conditions,
  write: Write<T>,
): Promise<T> {
  if (isConditional(call) && !api.isAws) {
    const found = await findObject(api, at, call);
    if (call.ifAbsent ? found : found?.version !== call.ifVersion) throw unmet(call);
  }
  return underConditions(call, write);
}

/** Runs a write, giving it the fields for its conditions. */
export async function underConditions<T>(conditions: Conditions, write: Write<T>): Promise<T> {
  const { ifAbsent, ifVersion } = conditions;
  if (!isConditional(conditions)) return write({});
  try {
    // Ceph matches an ETag only without its quotes, and AWS takes both forms.
    return await write({ IfNoneMatch: ifAbsent ? '*' : undefined, IfMatch: ifVersion });
  } catch (error) {
    const missing = ifVersion !== undefined && hasS3Code(error, 'NoSuchKey');
    throw missing || hasCode(error, 'PRECONDITION_FAILED') ? unmet(conditions) : error;
  }
}

function unmet({ ifAbsent }: Conditions): StorageError {
  return ifAbsent
    ? new StorageError('ALREADY_EXISTS', 'the object exists already')
    : new StorageError('PRECONDITION_FAILED', 'the object is missing, or is not the expected version');
}

/** The fields that name the source of a copy, pinned to its version. */
export function copySource({ at, entry, options }: CopySource<S3Options>) {
  const { Bucket, Key } = keyOf(at);
  const { SSECustomerAlgorithm, SSECustomerKey } = customerKey(options);
  return {
    CopySource: `${Bucket}/${Key.split('/').map(uriEncode).join('/')}`,
    CopySourceIfMatch: entry.version && `"${entry.version}"`,
    CopySourceSSECustomerAlgorithm: SSECustomerAlgorithm,
    CopySourceSSECustomerKey: SSECustomerKey,
  };
}

/** Throws unless the source of a copy is still the version that was seen. Ceph ignores the pin in the request. */
export async function checkSource(api: Api, from: CopySource<S3Options>, call: Call<S3Options>): Promise<void> {
  const { version } = await statObject(api, from.at, { ...call, options: from.options });
  if (from.entry.version !== undefined && version !== from.entry.version) throw sourceChanged();
}
