import { createService } from 'afs-ts';
import { conformance } from 'afs-ts/conformance';
import { describe, it } from 'vitest';
import { mapManager } from './map-manager.js';

conformance({
  describe,
  it,
  setup() {
    const fs = createService();
    fs.register('map', mapManager);
    return { fs, url: 'map://store/suite/' };
  },
});
