import { ATTRIBUTES } from '../../src/core/attributes.js';
import type { Capabilities } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';

export const AZ_CAPABILITIES: Capabilities = {
  directories: 'prefixes',
  nestedMarkers: true,
  seeks: true,
  signsHeaders: true,
  connections: 64,
  attributes: ATTRIBUTES.filter((name) => name !== 'mode' && name !== 'expires'),
  ifAbsent: true,
  ifVersion: true,
  atomicConditions: true,
  conditionalDelete: true,
  deleteBatch: 256,
  parts: { minSize: 4 * MIB, maxSize: 4000 * MIB, maxCount: 50_000 },
  maxCopySize: 64 * MIB,
};
