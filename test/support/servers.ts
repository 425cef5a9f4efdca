import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll } from 'vitest';

const run = promisify(execFile);
const PROGRAMS = { 's3-ceph': 'radosgw', nginx: 'nginx', sshd: 'sshd', 'oci-registry': 'docker-registry' };

/** Whether a program is installed. A missing one is announced, and is a failure where all are required. */
export function installed(program) {
  const folders = [...(process.env.PATH ?? '').split(':'), '/usr/sbin', '/sbin'];
  if (folders.some((folder) => existsSync(join(folder, program)))) return true;
  if (process.env.AFS_TEST_REQUIRE_ALL) throw new Error(`${program} is not installed`);
  console.warn(`Skipping the tests that need ${program}: it is not installed.`);
  return false;
}

export const hasServer = (name) => installed(PROGRAMS[name]);

/** A free port whose successor is free too, below the range that the kernel hands out. */
export async function freePort() {
  const isFree = (port) =>
    new Promise((resolve) => {
      const probe = createServer().once('error', () => resolve(false));
      probe.listen(port, '127.0.0.1', () => probe.close(() => resolve(true)));
    });
  for (;;) {
    const port = 10_000 + 2 * Math.floor(Math.random() * 10_000);
    if ((await isFree(port)) && (await isFree(port + 1))) return port;
  }
}

/** Starts one of the scripts in test/servers. `env` holds the KEY=VALUE lines that it prints. */
export async function startServer(name) {
  const script = fileURLToPath(new URL(`../servers/${name}.sh`, import.meta.url));
  const dir = mkdtempSync(join(tmpdir(), `afs-${name}-`));
  const { stdout } = await run('bash', [script, 'start', dir, String(await freePort())]);
  const env = Object.fromEntries([...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, key, value]) => [key, value]));
  const stop = async () => {
    await run('bash', [script, 'stop', dir]);
    rmSync(dir, { recursive: true, force: true });
  };
  return { env, dir, stop };
}

/** Runs a server around the enclosing suite. The result is filled in before the suite's first test. */
export function useServer(name) {
  const server = { env: {}, dir: '', stop: async () => {} };
  beforeAll(async () => void Object.assign(server, await startServer(name)), 180_000);
  afterAll(() => server.stop(), 60_000);
  return server;
}
