import type { Capabilities } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';

export const HTTP_CAPABILITIES: Capabilities = {
  directories: 'none',
  mayRefuseRanges: true,
  attributes: ['contentType'],
  // A file of one part can be sent again after a failure, whatever its source.
  parts: { minSize: 4 * MIB },
};
