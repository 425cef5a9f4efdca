import { readFile } from 'node:fs/promises';
import type { S3Client } from '@aws-sdk/client-s3';
import { loadSharedConfigFiles } from '@smithy/core/config';
import { StorageError } from '../../src/core/errors.js';
import { endpointRule } from '../common/network-options.js';
import type { S3Options } from './options.js';

/** The keys by which a profile says where its credentials come from. */
const CREDENTIAL_KEYS =
  /^(aws_access_key_id|source_profile|credential_(source|process)|sso_\w+|web_identity_token_file|login_session)$/;

/** Where a store is, and how it is reached. No `endpoint` means AWS. */
export interface Settings {
  endpoint: string | undefined;
  region: string;
  forcePathStyle?: boolean;
  ca?: S3Options['ca'];
  /** The one that the user has named. */
  profile?: string;
  credentialsFrom?: 'profile' | 'environment' | 'machine';
}

/** Options first, then the environment, then the profile: the order of the AWS CLI. */
export async function loadSettings(options: S3Options): Promise<Settings> {
  if (options.client) return settingsOf(options.client as S3Client);
  const { env } = process;
  const { configFile, credentialsFile } = await loadSharedConfigFiles({ ignoreCache: true });
  const named = options.profile ?? (env.AWS_PROFILE || undefined);
  const name = named ?? 'default';
  const profile = { ...credentialsFile[name], ...configFile[name] };
  // The SDK would go on to the machine's own role, and act as someone else.
  const needsProfile =
    options.profile !== undefined || (name !== 'default' && !options.credentials && !options.anonymous);
  if (needsProfile && !credentialsFile[name] && !configFile[name]) {
    throw new StorageError('UNAUTHENTICATED', `there is no profile "${name}" in ~/.aws/config or ~/.aws/credentials`);
  }
  const ignored = (env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? profile.ignore_configured_endpoint_urls) === 'true';
  const configured =
    env.AWS_ENDPOINT_URL_S3 ||
    env.AWS_ENDPOINT_URL ||
    configFile[`services.${profile.services}`]?.['s3.endpoint_url'] ||
    profile.endpoint_url;
  const endpoint = options.endpoint ?? (ignored ? undefined : configured);
  if (endpoint !== undefined && !endpointRule.accepts(endpoint)) {
    throw new StorageError('INVALID_ARGUMENT', `AWS_ENDPOINT_URL or endpoint_url must be ${endpointRule.expected}`);
  }
  const region = options.region ?? (env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || 'us-east-1');
  const style = profile['s3.addressing_style'];
  const forcePathStyle =
    options.forcePathStyle ?? (style === 'path' || (style !== 'virtual' && endpoint !== undefined));
  const bundle = env.AWS_CA_BUNDLE || profile.ca_bundle;
  const ca = options.ca ?? (bundle && !/^http:/i.test(endpoint ?? '') ? await readBundle(bundle) : undefined);
  const profileHasThem = Object.keys(profile).some((key) => CREDENTIAL_KEYS.test(key));
  const environmentWins = env.AWS_ACCESS_KEY_ID && !(named && profileHasThem);
  const credentialsFrom = environmentWins ? 'environment' : profileHasThem ? 'profile' : 'machine';
  return { endpoint, region, forcePathStyle, ca, profile: named, credentialsFrom };
}

function readBundle(path: string): Promise<Buffer> {
  return readFile(path).catch(({ code }) => {
    throw new StorageError(
      'INVALID_ARGUMENT',
      `AWS_CA_BUNDLE or ca_bundle names ${path}, which cannot be read (${code})`,
    );
  });
}

async function settingsOf({ config }: S3Client): Promise<Settings> {
  const given = await config.endpoint?.();
  const endpoint = given
    ? `${given.protocol}//${given.hostname}${given.port ? `:${given.port}` : ''}${given.path}`
    : await config.serviceConfiguredEndpoint?.();
  return { endpoint, region: await config.region().catch(() => '') };
}
