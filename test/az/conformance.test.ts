import { randomUUID } from 'node:crypto';
import { describe, it, onTestFinished } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { createAzManager } from '../../managers/az/manager.js';
import { hasServer, useServer } from '../support/servers.js';
import { azOptions, setUp } from './support.js';

const REAL = process.env.AFS_TEST_AZ_URL;

describe.skipIf(!hasServer('azurite'))('az on Azurite', () => {
  const azurite = useServer('azurite');
  const setup = async () => {
    const { fs, url } = await setUp(azurite);
    const manager = createAzManager(azOptions(azurite));
    return { fs, url: `${url}suite/`, manager, teardown: () => manager.close() };
  };
  conformance({ describe, it, setup });
});

describe.skipIf(!REAL)('az on the container in AFS_TEST_AZ_URL', { timeout: 600_000 }, () => {
  const setup = async () => {
    const fs = createService();
    const url = `${REAL.replace(/\/$/, '')}/afs-test-${randomUUID()}/`;
    onTestFinished(() => fs.delete(url, { recursive: true }).finally(() => fs.close()), 600_000);
    return { fs, url };
  };
  conformance({ describe, it, setup });
});
