import type { BlobSASSignatureValues, UserDelegationKey } from '@azure/storage-blob';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { SignTerms } from '../../src/core/manager.js';
import { checkExpiry } from '../common/refusals.js';
import { type Api, type AzCall, VERSION } from './api.js';
import { loadSdk } from './credentials.js';
import { blobPath } from './names.js';
import type { AzOptions } from './options.js';
import { document, fields } from './xml.js';

/** Milliseconds for which Azure may read the source of one part. */
const COPY_WINDOW = 3_600_000;
/** Azure takes no longer URL as the source of a copy. */
const LONGEST_SOURCE = 2048;
/** Milliseconds by which our clock may be ahead of Azure's. */
const SKEW = 5 * 60_000;

type SignCall = AzCall & SignTerms & { method: 'GET' | 'PUT' };

const urlOf = ({ settings: { server, root } }: Api, at: Location, query?: string) =>
  `${server.origin}${root}${blobPath(at)}${query ? `?${query}` : ''}`;

export function checkSignable(
  { method, contentType, contentDisposition }: SignTerms & { method: string },
  options: AzOptions = {},
): void {
  const [option] =
    Object.entries({ contentType, contentDisposition, 'az.tier': options.tier }).find(([, value]) => value) ?? [];
  if (method === 'PUT' && option)
    throw new StorageError('UNSUPPORTED', `a SAS cannot hold a PUT to option "${option}"`, { option });
}

/** A service SAS from the account's key, or a user delegation SAS for a caller who has a token. */
export async function signUrl(api: Api, at: Location, call: SignCall): Promise<string> {
  const { method, expiresIn, contentType, contentDisposition, options } = call;
  blobPath(at);
  checkExpiry(call);
  checkSignable(call, options);
  const { account, key } = api.settings;
  // The caller's own SAS is never handed out: it may allow much more, for much longer.
  if (!account || !(key || (await api.bearer(call))))
    throw new StorageError('UNAUTHENTICATED', "signing needs the account's name, and its key or a credential");
  const expiresOn = new Date(api.now() + expiresIn * 1000);
  const terms = { expiresOn, contentType, contentDisposition };
  return signed(api, at, method === 'GET' ? 'r' : 'cw', terms, key ?? (await delegationKey(api, expiresOn, call)));
}

/** Azure reads the source of a copy as a stranger would, even in the same account. A token goes in a header. */
export async function sourceUrl(api: Api, at: Location): Promise<string> {
  const { key, sas } = api.settings;
  const expiresOn = new Date(api.now() + COPY_WINDOW);
  const url = key ? await signed(api, at, 'r', { expiresOn }, key) : urlOf(api, at, sas);
  if (url.length <= LONGEST_SOURCE) return url;
  throw new StorageError('UNSUPPORTED', 'the name is too long for a copy on the server');
}

async function signed(
  api: Api,
  at: Location,
  allowed: string,
  terms: Partial<BlobSASSignatureValues>,
  key: string | UserDelegationKey,
) {
  const { BlobSASPermissions, generateBlobSASQueryParameters: generate, StorageSharedKeyCredential } = await loadSdk();
  const { account = '' } = api.settings;
  const permissions = BlobSASPermissions.parse(allowed);
  const values = { version: VERSION, containerName: at.authority, blobName: at.path, permissions, ...terms };
  const sas =
    typeof key === 'string'
      ? generate(values, new StorageSharedKeyCredential(account, key))
      : generate(values, key, account);
  return urlOf(api, at, String(sas));
}

async function delegationKey(api: Api, expiry: Date, call: AzCall): Promise<UserDelegationKey> {
  const time = (date: Date) => date.toISOString().replace(/\.\d+Z/, 'Z');
  const body = document(
    'KeyInfo',
    `<Start>${time(new Date(Date.now() - SKEW))}</Start><Expiry>${time(expiry)}</Expiry>`,
  );
  const query = { restype: 'service', comp: 'userdelegationkey' };
  const headers = { 'content-type': 'application/xml' };
  const { xml } = await api.xml({ method: 'POST', path: '/', query, headers, body }, 'UserDelegationKey', call);
  const {
    SignedOid,
    SignedTid,
    SignedStart = '',
    SignedExpiry = '',
    SignedService,
    SignedVersion,
    Value,
  } = fields(xml);
  return {
    signedObjectId: SignedOid,
    signedTenantId: SignedTid,
    signedStartsOn: new Date(SignedStart),
    signedExpiresOn: new Date(SignedExpiry),
    signedService: SignedService,
    signedVersion: SignedVersion,
    value: Value,
  } as UserDelegationKey;
}
