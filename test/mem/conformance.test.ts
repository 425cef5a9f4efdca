import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { DISK_CAPABILITIES } from '../../managers/file/manager.js';
import { createMemManager } from '../../managers/mem/manager.js';

describe('the root of localhost', () => {
  conformance({ describe, it, setup: () => ({ fs: createService(), url: 'mem://localhost/' }) });
});

describe('a directory on another host', () => {
  conformance({ describe, it, setup: () => ({ fs: createService(), url: 'mem://other/base/' }) });
});

describe('a remote store with few abilities', () => {
  const disguise = {
    capabilities: { directories: 'real', parts: DISK_CAPABILITIES.parts },
    without: ['stage', 'copy', 'move', 'symlink'],
  };
  const setup = () => {
    const fs = createService();
    fs.register('plain', () => createMemManager({}, disguise));
    return { fs, url: 'plain://host/' };
  };
  conformance({ describe, it, setup });
});
