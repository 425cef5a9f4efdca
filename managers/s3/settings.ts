import type { S3Client } from '@aws-sdk/client-s3';
import { loadSharedConfigFiles } from '@smithy/core/config';
import { StorageError } from '../../src/core/errors.js';
import { endpointRule, type S3Options } from './options.js';

/** Where a store is. No `endpoint` means AWS. */
export interface Settings {
  endpoint: string | undefined;
  region: string;
}

/** Options first, then the environment, then the profile: the order of the AWS CLI. */
export async function loadSettings(options: S3Options): Promise<Settings> {
  if (options.client) return settingsOf(options.client as S3Client);
  const { env } = process;
  const { configFile, credentialsFile } = await loadSharedConfigFiles({ ignoreCache: true });
  const name = options.profile ?? (env.AWS_PROFILE || 'default');
  const profile = { ...credentialsFile[name], ...configFile[name] };
  // The SDK would go on to the machine's own role, and act as someone else.
  if (options.profile !== undefined && !credentialsFile[name] && !configFile[name]) {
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
  return { endpoint, region };
}

async function settingsOf({ config }: S3Client): Promise<Settings> {
  const given = await config.endpoint?.();
  const endpoint = given
    ? `${given.protocol}//${given.hostname}${given.port ? `:${given.port}` : ''}${given.path}`
    : await config.serviceConfiguredEndpoint?.();
  return { endpoint, region: await config.region().catch(() => '') };
}
