import { defineStore } from '../../src/core/store-kind.js';

/** The local disk. It has no options. */
export const fileStore = defineStore({
  schemes: ['file'],
  key: 'file',
  schema: {},
  create: async () => (await import('./local.js')).createLocalManager(),
});
