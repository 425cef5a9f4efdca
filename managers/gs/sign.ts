import { abortable } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import { type Account, watchingSignatures } from './account.js';
import { type GsCall, objectPath, payer } from './api.js';
import { credentialsError } from './errors.js';

const WEEK = 7 * 24 * 3600;

export type SignCall = GsCall & { method: 'GET' | 'PUT'; expiresIn: number };

/** A V4 signed URL. */
export async function signUrl(account: Account, at: Location, call: SignCall): Promise<string> {
  const { method, expiresIn, options } = call;
  objectPath(at, 'INVALID_ARGUMENT');
  if (expiresIn > WEEK) throw new StorageError('INVALID_ARGUMENT', `option "expiresIn" is at most ${WEEK} (7 days)`);
  const obstacle = obstacleTo(account, at, call);
  if (obstacle) throw new StorageError('UNSUPPORTED', `a signed URL cannot ${obstacle}`);
  const userProject = payer(options);
  const sdk = await account.signer();
  if (!sdk) throw new StorageError('UNAUTHENTICATED', 'signing needs a service account; give "gs.keyFile"');
  const now = Math.floor(Date.now() / 1000) * 1000;
  const config = {
    version: 'v4',
    action: method === 'GET' ? 'read' : 'write',
    accessibleAt: now,
    expires: now + expiresIn * 1000,
    host: account.endpoint.server.origin,
    queryParams: userProject ? { userProject } : {},
  };
  let failure: unknown;
  const signer = watchingSignatures(sdk, (error) => {
    failure = error;
  });
  try {
    const [url] = await abortable(signer.bucket(at.authority).file(at.path).getSignedUrl(config), call.signal);
    return url;
  } catch (error) {
    throw credentialsError(failure ?? error, 'sign as a service account');
  }
}

function obstacleTo({ endpoint }: Account, { path }: Location, { method, options }: SignCall): string | undefined {
  if (endpoint.root) return 'be made for an endpoint with a path';
  if (/(^|\/)\.\.?(\/|$)/.test(path)) return 'name a key with a "." or ".." segment';
  const needHeaders =
    method === 'GET' ? (['encryptionKey'] as const) : (['encryptionKey', 'kmsKeyName', 'storageClass'] as const);
  const option = needHeaders.find((name) => options[name]);
  return option && `carry option "gs.${option}"`;
}
