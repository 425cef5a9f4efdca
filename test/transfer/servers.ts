import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll } from 'vitest';
import { startGcsServer } from '../servers/gcs/index.mjs';
import { tempDir } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';
import { createWorld } from './world.js';

export const hasServers = () => ['s3-ceph', 'sshd'].every(hasServer);

/** Runs the servers around the enclosing suite. `places` makes a new directory on each store. */
export function useRealStores() {
  const [ceph, sshd] = ['s3-ceph', 'sshd'].map(useServer);
  const stores = {};
  let gcs;
  beforeAll(async () => {
    gcs = await startGcsServer({ token: 'gs-token' });
    gcs.createBucket('model');
    const bucket = await createBucket(ceph);
    const options = {
      s3: s3Options(ceph),
      ssh: sshOptions(sshd),
      gs: { endpoint: `http://127.0.0.1:${gcs.port}`, token: 'gs-token' },
    };
    stores.world = createWorld({ real: true, options });
    stores.places = {
      file: () => `${tempDir()}/`,
      s3: () => `s3://${bucket}/${randomUUID()}/`,
      gs: () => `gs://model/${randomUUID()}/`,
      scp: () => sshUrl(sshd),
      shell: () => sshUrl(sshd, { scpOnly: true }),
    };
  });
  afterAll(async () => {
    await stores.world.close();
    await gcs.close();
  });
  return stores;
}
