import { randomUUID } from 'node:crypto';
import { readFile, readlink } from 'node:fs/promises';
import { hostname } from 'node:os';
import { hasErrno, ignore, unlessMissing } from './errors.js';
import type { FileSystem, OpenFile } from './file-system.js';
import { readFully, readJsonLines, writeFully } from './io.js';

const HEARTBEAT_MILLISECONDS = 10_000;
const STALE_MILLISECONDS = 60_000;
const LINE_END = 0x0a;

/** A process. The optional fields are known on Linux. */
interface Owner {
  host: string;
  pid: number;
  boot?: string;
  pidNamespace?: string;
  /** In clock ticks since boot: it tells a process from a later one with its pid. */
  started?: string;
}

/** A line of the lock file. It counts only if it is line number `turn`, from 0. */
interface Claim extends Owner {
  turn: number;
  token: string;
}

/**
 * Takes the lock at `path` and resolves to its release, or to `undefined` if a live process holds it.
 * Claims are appended, and none is removed, so of two processes that find the owner dead just one takes over.
 */
export async function tryLock(fs: FileSystem, path: string): Promise<(() => Promise<void>) | undefined> {
  const file = await fs.open(path, 'append');
  try {
    if (await claim(file, await thisProcess())) {
      const { id } = await file.stat();
      const isCurrent = async () => (await fs.lstat(path).catch(unlessMissing))?.id === id;
      if (await isCurrent()) return hold(file, async () => ((await isCurrent()) ? fs.unlink(path) : undefined));
    }
  } catch (error) {
    // On a full disk, the file is made but takes no claim.
    if ((await file.stat().catch(ignore))?.size === 0) await fs.unlink(path).catch(ignore);
    await file.close().catch(ignore);
    throw error;
  }
  await file.close();
  return undefined;
}

function hold(file: OpenFile, unlink: () => Promise<void>): () => Promise<void> {
  const heartbeat = setInterval(() => file.utimes(Date.now()).catch(ignore), HEARTBEAT_MILLISECONDS).unref();
  let released: Promise<void> | undefined;
  return () => {
    clearInterval(heartbeat);
    released ??= unlink()
      .finally(() => file.close())
      .catch(ignore);
    return released;
  };
}

async function claim(file: OpenFile, self: Owner): Promise<boolean> {
  // A lock starts with a line end, or with zeros after a power cut. Anything else is someone's data.
  const [first = 0] = await readFully(file, 0, 1);
  if (first !== 0 && first !== LINE_END) return false;
  const { owner, lines } = await readClaims(file);
  const { type, links, modified } = await file.stat();
  if (type !== 'file' || links !== 1 || (owner && (await isAlive(owner, self, modified)))) return false;
  const mine: Claim = { ...self, turn: lines, token: randomUUID() };
  await writeFully(file, [Buffer.from(`\n${JSON.stringify(mine)}`)], null);
  return (await readClaims(file)).owner?.token === mine.token;
}

async function readClaims(file: OpenFile): Promise<{ owner?: Claim; lines: number }> {
  let owner: Claim | undefined;
  let lines = 0;
  for await (const line of readJsonLines(file)) {
    if (line?.turn === lines && Number.isInteger(line.pid) && Number(line.pid) > 0) owner = line as unknown as Claim;
    lines++;
  }
  return { owner, lines };
}

async function isAlive(owner: Owner, self: Owner, heartbeat: Date): Promise<boolean> {
  if (owner.host === self.host && owner.boot !== self.boot) return false;
  if (owner.host === self.host && owner.pidNamespace === self.pidNamespace) {
    if (!pidExists(owner.pid)) return false;
    const started = await startOf(owner.pid);
    if (started !== undefined) return started === owner.started;
  }
  return Math.abs(Date.now() - heartbeat.getTime()) < STALE_MILLISECONDS;
}

function pidExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return hasErrno(error, 'EPERM');
  }
}

async function thisProcess(): Promise<Owner> {
  const [boot, pidNamespace, started] = await Promise.all([
    readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(ignore),
    readlink('/proc/self/ns/pid').catch(ignore),
    startOf(process.pid),
  ]);
  return { host: hostname(), pid: process.pid, boot: boot?.trim(), pidNamespace, started };
}

/** When a process started, or `ended` for one that only waits to be reaped. */
async function startOf(pid: number): Promise<string | undefined> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch(ignore);
  // The fields that follow the command's name: the state is the first, and the start time the twentieth.
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? 'ended' : fields?.[19];
}
