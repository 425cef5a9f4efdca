import { hasCode } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Conditions, CopySource } from '../../src/core/manager.js';
import { isConditional, sourceChanged, unmet } from '../common/refusals.js';
import { uriEncode } from '../common/urls.js';
import type { Api } from './api.js';
import { hasS3Code } from './errors.js';
import { keyOf } from './names.js';
import { customerKey, findObject, statObject } from './objects.js';
import type { S3Options } from './options.js';

type Fields = { IfNoneMatch?: string; IfMatch?: string };
type Write<T> = (fields: Fields) => Promise<T>;

/** How conditions are sent. Ceph matches an ETag only without its quotes, R2 only with them, and B2 and Swift take none. */
export type Form = 'bare' | 'quoted' | 'none';

/** The form in which a store has taken each kind of request. */
const learned = new WeakMap<Api, Map<string, Form>>();

/** Runs a write, giving it the fields for its conditions. A store that may ignore or refuse them is asked first. */
export async function conditionally<T>(
  api: Api,
  request: 'put' | 'copy' | 'complete',
  at: Location,
  call: Call<S3Options> & Conditions,
  write: Write<T>,
): Promise<T> {
  if (!isConditional(call) || api.dialect.isAws) return underConditions(call, write);
  const forms = learned.get(api) ?? new Map<string, Form>();
  learned.set(api, forms);
  const kind = `${request} ${call.ifAbsent ? 'ifAbsent' : 'ifVersion'}`;
  const known = forms.get(kind);
  for (let form = known ?? 'bare'; ; ) {
    const found = await findObject(api, at, call);
    if (call.ifAbsent ? found : found?.version !== call.ifVersion) throw unmet(call);
    try {
      const result = await underConditions(call, write, form);
      forms.set(kind, form);
      return result;
    } catch (error) {
      const mayWantQuotes =
        form === 'bare' && !call.ifAbsent && hasCode(error, 'INVALID_ARGUMENT', 'PRECONDITION_FAILED');
      if (known || form === 'none' || !(mayWantQuotes || hasS3Code(error, 'NotImplemented'))) throw error;
      form = mayWantQuotes ? 'quoted' : 'none';
    }
  }
}

/** Runs a write, giving it the fields for its conditions. */
export async function underConditions<T>(conditions: Conditions, write: Write<T>, form: Form = 'bare'): Promise<T> {
  const { ifAbsent, ifVersion } = conditions;
  if (!isConditional(conditions) || form === 'none') return write({});
  const IfMatch = ifVersion !== undefined && form === 'quoted' ? `"${ifVersion}"` : ifVersion;
  try {
    return await write({ IfNoneMatch: ifAbsent ? '*' : undefined, IfMatch });
  } catch (error) {
    const missing = ifVersion !== undefined && hasS3Code(error, 'NoSuchKey');
    throw missing || hasCode(error, 'PRECONDITION_FAILED') ? unmet(conditions) : error;
  }
}

/** Sends a request that copies from one version of an object, giving it the fields that name the source. */
export async function fromSource<T>(
  api: Api,
  from: CopySource<S3Options>,
  call: Call<S3Options>,
  send: (source: ReturnType<typeof copySource>) => Promise<T>,
): Promise<T> {
  try {
    return await send(copySource(from));
  } catch (error) {
    if (api.dialect.isAws || !hasCode(error, 'PRECONDITION_FAILED')) throw error;
    // Swift refuses the ETag that it gave a multipart object. Away from AWS, the source is checked afterwards too.
    await checkSource(api, from, call);
    return send({ ...copySource(from), CopySourceIfMatch: undefined });
  }
}

function copySource({ at, entry, options }: CopySource<S3Options>) {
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
