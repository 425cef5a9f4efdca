import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);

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

/** Starts one of the scripts in this folder. `env` holds the KEY=VALUE lines that it prints. */
export async function startServer(name, variables = {}) {
  const script = fileURLToPath(new URL(`${name}.sh`, import.meta.url));
  const dir = mkdtempSync(join(tmpdir(), `afs-${name}-`));
  const port = await freePort();
  const { stdout } = await run('bash', [script, 'start', dir, String(port)], { env: { ...process.env, ...variables } });
  const env = Object.fromEntries([...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, key, value]) => [key, value]));
  const stop = async () => {
    await run('bash', [script, 'stop', dir]);
    rmSync(dir, { recursive: true, force: true });
  };
  return { env, dir, port, stop };
}
