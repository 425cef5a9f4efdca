import { defineStore } from '../../src/core/store-kind.js';
import { type GsOptions, gsSchema, IDENTITIES } from './options.js';

export type { GsOptions } from './options.js';

/** Google Cloud Storage, and servers that speak its JSON API. */
export const gsStore = defineStore<GsOptions>({
  schemes: ['gs'],
  key: 'gs',
  schema: gsSchema,
  perCall: ['projectId', 'location', 'requesterPays', 'encryptionKey', 'kmsKeyName', 'storageClass', 'parallelUpload'],
  identity: IDENTITIES,
  create: async (options) => (await import('./manager.js')).createGsManager(options),
});
