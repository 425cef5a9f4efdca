import type { S3ClientConfig } from '@aws-sdk/client-s3';
import { doesIdentityRequireRefresh, isIdentityExpired, memoizeIdentityProvider } from '@smithy/core';
import type { Issuer } from '../common/identity.js';
import { credentialsError } from './errors.js';
import type { S3Credentials, S3Options } from './options.js';
import type { Settings } from './settings.js';

type Handler = S3ClientConfig['requestHandler'];

/** Asks the one source that the user has set up. The SDK's own chain would go on from a failure to the machine's role. */
export function newIssuer(options: S3Options, settings: Settings, handler: Handler): Issuer<S3Credentials> {
  let provider: Promise<Issuer<S3Credentials>> | undefined;
  return async () => {
    try {
      provider ??= providerFor(options, settings, handler);
      // The SDK writes into the object that it is given.
      return { ...(await (await provider)()) };
    } catch (error) {
      throw credentialsError(error);
    }
  };
}

async function providerFor(
  { credentials, mfaCode }: S3Options,
  { profile, credentialsFrom, region }: Settings,
  requestHandler: Handler,
): Promise<Issuer<S3Credentials>> {
  if (typeof credentials === 'function') {
    return memoizeIdentityProvider(credentials, isIdentityExpired, doesIdentityRequireRefresh) as Issuer<S3Credentials>;
  }
  if (credentials) return async () => credentials;
  if (credentialsFrom === 'environment') return fromEnvironment;
  const init = {
    profile,
    ignoreCache: true,
    clientConfig: { requestHandler },
    parentClientConfig: { region, profile },
  };
  if (credentialsFrom === 'machine') return (await import('@aws-sdk/credential-provider-node')).defaultProvider(init);
  const mfaCodeProvider = async (device: string) => {
    if (mfaCode === undefined) throw new Error('the profile needs an MFA code: give s3.mfaCode or --mfa-code');
    return typeof mfaCode === 'string' ? mfaCode : mfaCode(device);
  };
  return (await import('@aws-sdk/credential-provider-ini')).fromIni({ ...init, mfaCodeProvider });
}

async function fromEnvironment(): Promise<S3Credentials> {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey, AWS_SESSION_TOKEN } = process.env;
  if (!accessKeyId || !secretAccessKey) throw new Error('the environment has only half of an access key');
  return { accessKeyId, secretAccessKey, sessionToken: AWS_SESSION_TOKEN || undefined };
}
