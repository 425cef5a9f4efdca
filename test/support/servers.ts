import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { startServer } from '../servers/start.mjs';

export { freePort, startServer } from '../servers/start.mjs';

const { XDG_CACHE_HOME = join(homedir(), '.cache'), AZURITE_HOME = join(XDG_CACHE_HOME, 'afs-azurite-3.37.0') } =
  process.env;

const PROGRAMS = {
  azurite: join(AZURITE_HOME, 'node_modules/azurite'),
  's3-ceph': 'radosgw',
  's3-swift': '/usr/lib/python3/dist-packages/swift',
  nginx: 'nginx',
  sshd: 'sshd',
  dropbear: 'dropbear',
  proftpd: 'proftpd',
  'rclone-sftp': 'rclone',
  webdav: 'apache2',
  'oci-registry': 'docker-registry',
};

/** Whether a program is installed. A missing one is announced to reporter.ts, or is a failure where all are required. */
export function installed(program) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  if (folders.some((folder) => existsSync(resolve(folder, program)))) return true;
  if (process.env.AFS_TEST_REQUIRE_ALL) throw new Error(`${program} is not installed`);
  console.warn(`Skipping the tests that need ${program}: it is not installed.`);
  return false;
}

export const hasServer = (name) => installed(PROGRAMS[name]);

/** Runs a server around the enclosing suite. The result is filled in before the suite's first test. */
export function useServer(name, variables = {}) {
  const server = { env: {}, dir: '', stop: async () => {} };
  beforeAll(async () => void Object.assign(server, await startServer(name, variables)), 180_000);
  afterAll(() => server.stop(), 60_000);
  return server;
}
