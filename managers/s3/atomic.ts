import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Conditions, WriteCall } from '../../src/core/manager.js';
import { stagingName } from '../../src/core/staging-name.js';
import { versionOf } from '../common/content-headers.js';
import { unmet } from '../common/refusals.js';
import type { Api } from './api.js';
import { type Form, underConditions } from './conditions.js';
import { hasS3Code } from './errors.js';
import { keyOf } from './names.js';
import { putObject } from './objects.js';
import type { S3Options } from './options.js';

const NO_SUCH_VERSION = '0'.repeat(32);
const CLEAN_UP_TIME = 5000;

/** The form in which each store has been seen to enforce conditions. */
const proven = new WeakMap<Api, Form>();

/** A PUT whose conditions the store itself enforces. Away from AWS, that is first tried on a temporary key. */
export async function putAtomically(api: Api, at: Location, data: Uint8Array, call: WriteCall<S3Options>) {
  const form = api.dialect.isAws ? 'bare' : (proven.get(api) ?? (await enforcedForm(api, at, call)));
  proven.set(api, form);
  if (form === 'none') {
    throw new StorageError('UNSUPPORTED', 'this store does not enforce conditions, so an update could be lost');
  }
  return underConditions(call, (fields) => putObject(api, at, data, call, fields), form).catch((error) => {
    // Ceph 16 tells the loser of a race `500 UnknownError`, but can say the same after a write that it has made.
    throw hasS3Code(error, 'ConditionalRequestConflict', 'ConcurrentModification') ? unmet(call, error) : error;
  });
}

/** The store must take a write whose condition holds, and refuse one whose condition does not. */
async function enforcedForm(api: Api, beside: Location, call: WriteCall<S3Options>): Promise<Form> {
  const at = beside.parent.child(stagingName(beside.name));
  const { signal, options, limits, touch } = call;
  const plain = { signal, options, limits, touch, attributes: {} };
  const put = (conditions: Conditions, form?: Form) =>
    underConditions(conditions, (fields) => putObject(api, at, new Uint8Array(), plain, fields), form).catch(
      (error) => {
        if (!hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED', 'INVALID_ARGUMENT', 'UNSUPPORTED')) throw error;
      },
    );
  try {
    const ifVersion = versionOf((await put({ ifAbsent: true })) || undefined);
    if (ifVersion === undefined) return 'none';
    for (const form of ['bare', 'quoted'] as const) {
      if (!(await put({ ifVersion }, form))) continue;
      const isIgnored = (await put({ ifVersion: NO_SUCH_VERSION }, form)) || (await put({ ifAbsent: true }));
      return isIgnored ? 'none' : form;
    }
    return 'none';
  } finally {
    const cleanUp = { signal: AbortSignal.timeout(CLEAN_UP_TIME), touch };
    await api.send(new DeleteObjectCommand(keyOf(at)), cleanUp).catch(() => {});
  }
}
