import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './start.mjs';

/** Runs redis-server on loopback with these settings. `kill` and `start` restart it on the same port and files. */
export async function startRedis(...settings) {
  const dir = mkdtempSync(join(tmpdir(), 'afs-redis-'));
  const port = await freePort();
  let child;
  let closed;
  async function start() {
    const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, '--save', '', ...settings];
    child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
    closed = once(child, 'close');
    let log = '';
    await new Promise((resolve, reject) => {
      child.stdout.on('data', (text) => {
        log += text;
        if (log.includes('Ready to accept connections')) resolve();
      });
      closed.then(() => reject(new Error(`redis-server ended:\n${log}`)), reject);
    });
  }
  async function kill() {
    child.kill('SIGKILL');
    await closed;
  }
  async function stop() {
    await kill();
    rmSync(dir, { recursive: true, force: true });
  }
  await start();
  return { url: `redis://127.0.0.1:${port}`, port, dir, start, kill, stop };
}
