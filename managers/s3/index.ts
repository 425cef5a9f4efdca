import { defineStore } from '../../src/core/store-kind.js';
import { type S3Options, s3Schema } from './options.js';

export type { S3Credentials, S3Encryption, S3Options } from './options.js';

/** Amazon S3, and the stores that speak its API. */
export const s3Store = defineStore<S3Options>({
  schemes: ['s3'],
  key: 's3',
  schema: s3Schema,
  perCall: ['storageClass', 'acl', 'encryption', 'checksumAlgorithm'],
  identity: ['credentials', 'profile', 'anonymous', 'client'],
  create: async (options) => (await import('./manager.js')).createS3Manager(options),
});
