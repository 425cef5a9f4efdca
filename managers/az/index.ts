import { defineStore } from '../../src/core/store-kind.js';
import { type AzOptions, azSchema, IDENTITIES } from './options.js';

export type { AzOptions } from './options.js';

/** Azure Blob Storage. */
export const azStore = defineStore<AzOptions>({
  schemes: ['az'],
  key: 'az',
  schema: azSchema,
  perCall: ['tier'],
  identity: IDENTITIES,
  supersedes: {
    connectionString: ['account', 'endpoint'],
    client: ['account', 'endpoint'],
    account: ['connectionString', 'client'],
  },
  create: async (options) => (await import('./manager.js')).createAzManager(options),
});
