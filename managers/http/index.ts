import { defineStore } from '../../src/core/store-kind.js';
import { type HttpOptions, httpSchema } from './options.js';

export type { HttpOptions } from './options.js';

/** Web servers, by GET, PUT and DELETE. */
export const httpStore = defineStore<HttpOptions>({
  schemes: ['http', 'https'],
  key: 'http',
  schema: httpSchema,
  perCall: ['headers', 'auth', 'netrc'],
  additive: ['headers'],
  create: async (options) => new (await import('./manager.js')).HttpManager(options),
});
