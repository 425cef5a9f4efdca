import type { Capabilities } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';

export const GS_CAPABILITIES: Capabilities = {
  directories: 'prefixes',
  connections: 64,
  seeks: true,
  attributes: [
    'contentType',
    'contentEncoding',
    'cacheControl',
    'contentDisposition',
    'contentLanguage',
    'metadata',
    'modified',
    'mode',
  ],
  ifAbsent: true,
  ifVersion: true,
  atomicConditions: true,
  signsHeaders: true,
  conditionalDelete: true,
  // Whoever may write an object can give it any mode.
  untrusted: true,
  parts: { minSize: 8 * MIB },
};
