import { abortable } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { SignedForm, SignTerms } from '../../src/core/manager.js';
import { checkExpiry } from '../common/refusals.js';
import { type Account, type SdkFile, watchingSignatures } from './account.js';
import { type GsCall, objectPath, payer } from './api.js';
import { credentialsError } from './errors.js';

type SignCall = GsCall & SignTerms & { method: 'GET' | 'PUT' | 'POST' };

/** A V4 signed URL. */
export function signUrl(account: Account, at: Location, call: SignCall): Promise<string> {
  const { method, expiresIn, contentType, contentDisposition, options } = call;
  const userProject = payer(options);
  const headers =
    method === 'GET'
      ? { responseType: contentType, responseDisposition: contentDisposition }
      : { contentType, extensionHeaders: contentDisposition ? { 'content-disposition': contentDisposition } : {} };
  return withSigner(account, at, call, async (file) => {
    const now = Math.floor(Date.now() / 1000) * 1000;
    const [url] = await file.getSignedUrl({
      version: 'v4',
      action: method === 'GET' ? 'read' : 'write',
      accessibleAt: now,
      expires: now + expiresIn * 1000,
      host: account.endpoint.server.origin,
      queryParams: userProject ? { userProject } : {},
      ...headers,
    });
    return url;
  });
}

/** A V4 POST policy. */
export function signForm(account: Account, at: Location, call: GsCall & SignTerms & { maxSize?: number }) {
  const { expiresIn, contentType, contentDisposition, maxSize } = call;
  return withSigner(account, at, { ...call, method: 'POST' }, async (file): Promise<SignedForm> => {
    const [{ fields }] = await file.generateSignedPostPolicyV4({
      expires: Date.now() + expiresIn * 1000,
      conditions: maxSize === undefined ? [] : [['content-length-range', 0, maxSize]],
      fields: {
        ...(contentType && { 'content-type': contentType }),
        ...(contentDisposition && { 'content-disposition': contentDisposition }),
      },
    });
    return { url: `${account.endpoint.server.origin}/${at.authority}/`, fields };
  });
}

async function withSigner<T>(account: Account, at: Location, call: SignCall, sign: (file: SdkFile) => Promise<T>) {
  objectPath(at, 'INVALID_ARGUMENT');
  checkExpiry(call);
  const obstacle = obstacleTo(account, at, call);
  if (obstacle) {
    throw new StorageError('UNSUPPORTED', `a signed ${call.method === 'POST' ? 'form' : 'URL'} cannot ${obstacle}`);
  }
  const sdk = await account.signer();
  if (!sdk) throw new StorageError('UNAUTHENTICATED', 'signing needs a service account; give "gs.keyFile"');
  let failure: unknown;
  const signer = watchingSignatures(sdk, (error) => {
    failure = error;
  });
  try {
    return await abortable(sign(signer.bucket(at.authority).file(at.path)), call.signal);
  } catch (error) {
    throw credentialsError(failure ?? error, 'sign as a service account');
  }
}

function obstacleTo({ endpoint }: Account, { path }: Location, { method, options }: SignCall): string | undefined {
  if (endpoint.root) return 'be made for an endpoint with a path';
  if (/(^|\/)\.\.?(\/|$)/.test(path)) return 'name a key with a "." or ".." segment';
  if (method === 'POST' && payer(options)) return 'name a project that pays';
  const needHeaders =
    method === 'GET' ? (['encryptionKey'] as const) : (['encryptionKey', 'kmsKeyName', 'storageClass'] as const);
  const option = needHeaders.find((name) => options[name]);
  return option && `carry option "gs.${option}"`;
}
