import { randomUUID } from 'node:crypto';
import { describe, it, onTestFinished } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { createGsManager } from '../../managers/gs/manager.js';
import { setUp } from './support.js';

const REAL = process.env.AFS_TEST_GS_URL;

describe('gs on the test server', () => {
  const setup = async () => {
    const { fs, server } = await setUp({ server: { pageSize: 7 } });
    const manager = createGsManager({ endpoint: server.endpoint });
    return { fs, url: 'gs://bucket/suite/', manager, teardown: () => manager.close() };
  };
  conformance({ describe, it, setup });
});

describe.skipIf(!REAL)('gs on the bucket in AFS_TEST_GS_URL', { timeout: 600_000 }, () => {
  const setup = async () => {
    const fs = createService();
    const url = `${REAL.replace(/\/$/, '')}/afs-test-${randomUUID()}/`;
    onTestFinished(() => fs.delete(url, { recursive: true }).finally(() => fs.close()), 600_000);
    return { fs, url };
  };
  conformance({ describe, it, setup });
});
