import { generateKeyPairSync } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { startGcsServer } from '../servers/gcs/index.mjs';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const PART = 8 * MIB;

/** A server with one bucket, and a service that uses it, for the running test. */
export async function setUp({ server: settings = {}, bucket: bucketSettings = {}, gs = {} } = {}) {
  const server = await startGcsServer(settings);
  const bucket = server.createBucket('bucket', bucketSettings);
  const fs = createService({ retryDelay: 1, gs: { endpoint: server.endpoint, ...gs } });
  onTestFinished(async () => {
    await fs.close();
    await server.close();
  });
  return {
    server,
    fs,
    put: (name, data, resource?) => server.put(bucket, name, data, resource),
    stored: (name) => server.read(bucket, name),
    object: (name) => server.buckets.get(bucket).objects.get(name),
    names: () => server.names(bucket),
    sent: (op) => server.requests.filter((request) => request.op === op),
  };
}

/** The content of a key file, and the key's public half. */
export function serviceAccount() {
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const credentials = {
    type: 'service_account',
    client_email: 'tests@example.invalid',
    private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
  return { credentials, publicKey };
}

export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error('expected a failure')),
    (error) => error,
  );
