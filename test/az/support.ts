import { randomUUID } from 'node:crypto';
import { BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { onTestFinished } from 'vitest';
import { createService } from '../../index.js';

export const MIB = 1024 * 1024;
export const PART = 4 * MIB;

/** The `az` option for a running Azurite. */
export const azOptions = ({ env }) => ({
  endpoint: env.AZURE_BLOB_ENDPOINT,
  account: env.AZURE_ACCOUNT,
  key: env.AZURE_KEY,
});

/** Microsoft's own client, as the judge of what is stored. */
export const sdkClient = ({ env }) =>
  new BlobServiceClient(env.AZURE_BLOB_ENDPOINT, new StorageSharedKeyCredential(env.AZURE_ACCOUNT, env.AZURE_KEY));

export function serviceWith(az, options = {}) {
  const fs = createService({ retryDelay: 1, az, ...options });
  onTestFinished(() => fs.close());
  return fs;
}

/** A new container, and a service that reaches it, for the running test. */
export async function setUp(server, az = {}) {
  const name = `test-${randomUUID()}`;
  const container = sdkClient(server).getContainerClient(name);
  await container.create();
  return {
    fs: serviceWith({ ...azOptions(server), ...az }),
    url: `az://${name}/`,
    container,
    blob: (path) => container.getBlockBlobClient(path),
  };
}

export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error('expected a failure')),
    (error) => error,
  );
