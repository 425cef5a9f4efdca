import { defineStore } from '../../src/core/store-kind.js';
import { type MemOptions, memSchema } from './options.js';

export type { MemOptions, MemVolume } from './options.js';

/** Files in memory. */
export const memStore = defineStore<MemOptions>({
  schemes: ['mem'],
  key: 'mem',
  hasNoAliases: true,
  schema: memSchema,
  create: async (options) => (await import('./manager.js')).createMemManager(options),
});
