import type { StorageError } from '../../src/core/errors.js';
import type { Conditions } from '../../src/core/manager.js';
import { statusError } from '../common/network-errors.js';
import { ARCHIVED, answer, answerOf, BUSY, DAMAGED, type Meaning, meaningOf, unmet } from '../common/refusals.js';
import { tagsUnsupported } from '../common/tags.js';
import { fields } from './xml.js';

const REJECTED: Meaning = [
  'UNAUTHENTICATED',
  "the credentials are refused; check the account and its key, that the SAS or token has not expired, and this machine's clock",
];
const NO_CREDENTIALS: Meaning = ['UNAUTHENTICATED', 'the container is not public; give a key, a SAS or a credential'];
const LEASED: Meaning = ['PERMISSION_DENIED', 'someone holds a lease on the blob'];
const TOO_LARGE: Meaning = ['LIMIT_EXCEEDED', 'the blob or its metadata is larger than Azure allows'];
const IMMUTABLE: Meaning = ['PERMISSION_DENIED', 'a retention policy or a legal hold protects the blob'];

/** A message may quote the request's own path, whose query is the caller's SAS. */
const SIGNATURE = /(sig(?:=|%3D))[^&\s]+/gi;

/** Azure's codes that say more than their status does. */
const MEANINGS: Record<string, Meaning> = {
  BlobNotFound: ['NOT_FOUND', 'no such blob'],
  ContainerNotFound: ['NOT_FOUND', 'the container does not exist'],
  ContainerAlreadyExists: ['ALREADY_EXISTS', 'the container already exists'],
  ContainerBeingDeleted: ['UNAVAILABLE', 'a container of this name is still being deleted'],
  AuthenticationFailed: REJECTED,
  InvalidAuthenticationInfo: REJECTED,
  NoAuthenticationInformation: NO_CREDENTIALS,
  PublicAccessNotPermitted: NO_CREDENTIALS,
  AuthorizationPermissionMismatch: [
    'PERMISSION_DENIED',
    'access is denied; check the permissions of the SAS, or that the caller has a "Storage Blob Data" role',
  ],
  BlobArchived: ARCHIVED,
  BlobBeingRehydrated: ['UNSUPPORTED', 'the blob is still being restored from the archive', { archived: true }],
  BlobUsesCustomerSpecifiedEncryption: ['UNSUPPORTED', "the blob is encrypted with its owner's own key"],
  InvalidBlobType: ['UNSUPPORTED', 'an append or page blob is there, which cannot be replaced; delete it first'],
  InvalidBlockList: [
    'UNAVAILABLE',
    'the staged blocks are gone, as after another write to the blob',
    { uploadLost: true },
  ],
  SnapshotsPresent: ['PERMISSION_DENIED', 'the blob has snapshots; delete those first'],
  LeaseIdMissing: LEASED,
  BlobImmutableDueToPolicy: IMMUTABLE,
  BlobImmutableDueToLegalHold: IMMUTABLE,
  DirectoryIsNotEmpty: ['PRECONDITION_FAILED', 'the directory is not empty'],
  PathConflict: ['ALREADY_EXISTS', 'a directory has this name, or a file has that of a parent'],
  Md5Mismatch: DAMAGED,
  ServerBusy: BUSY,
  MetadataTooLarge: TOO_LARGE,
  BlockCountExceedsLimit: TOO_LARGE,
};

/** Classifies a reply that is no success. The details of a body are left out, as they quote signatures. */
export function replyError(status: number, headers: Record<string, string | undefined>, body = ''): StorageError {
  const { Code = '', Message = '' } = fields(body);
  const code = headers['x-ms-error-code'] ?? Code;
  const cause = answer(status, code);
  const [firstLine = ''] = Message.split(/\.?[\r\n]/);
  const said = firstLine && `: ${firstLine.replace(SIGNATURE, '$1***').slice(0, 300)}`;
  const reason = `the store answered with ${cause.message}${said}`;
  const general = statusError(/^FeatureNot/.test(code) ? 501 : status, reason, headers['retry-after'], { cause });
  return meaningOf(MEANINGS, code, { cause, retryAfter: general.retryAfter }) ?? general;
}

export function hasAzCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(answerOf(error).code ?? '');
}

/** Azure names each of its errors. Azurite names none when a copy or a batch has a SAS for the whole account. */
export function isNamelessFailure(error: unknown): boolean {
  const { status, code } = answerOf(error);
  return status === 500 && !code;
}

/** Gives the refusal of a write the meaning that its terms give it. */
export function writeError(error: unknown, { ifAbsent, ifVersion }: Conditions, hasTags: boolean): unknown {
  if (hasTags && /^FeatureNot/.test(answerOf(error).code ?? '')) return tagsUnsupported(error);
  if (ifAbsent && hasAzCode(error, 'BlobAlreadyExists', 'PathAlreadyExists', 'ConditionNotMet'))
    return unmet({ ifAbsent });
  return ifVersion !== undefined && hasAzCode(error, 'ConditionNotMet', 'BlobNotFound') ? unmet({ ifVersion }) : error;
}
