import fs from 'node:fs';
import { dirname } from 'node:path';
import { parentPort } from 'node:worker_threads';
import type { Errand, Errands, Outcome, Results } from './burst.js';
import type { Created, NewFile, Original, SmallFile, Status } from './file-system.js';
import { BIGINT, mayBeGenerated, seconds, statusOf } from './status.js';

const LOOK = { bigint: true, throwIfNoEntry: false } as const;

// The thread of burst.ts. It does only what is plain, and leaves all else undone for the usual calls to sort out.
parentPort?.on('message', (errands: Errands) => {
  const times: number[] = [];
  const outcomes = errands.map((errand) => {
    const started = performance.now();
    const outcome = quietly(() => run(errand));
    times.push(performance.now() - started);
    return outcome;
  });
  const usualTime = times.sort((a, b) => a - b)[times.length >> 1] ?? 0;
  parentPort?.postMessage({ outcomes, usualTime } satisfies Results);
});
parentPort?.postMessage({ outcomes: [], usualTime: 0 } satisfies Results);

function run(errand: Errand): Outcome {
  if (typeof errand === 'string') return look(errand);
  return 'read' in errand ? readSmall(errand.read, errand.most) : create(errand);
}

function quietly<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function look(path: string): Status | undefined {
  const stats = fs.lstatSync(path, LOOK);
  return stats && !mayBeGenerated(stats) ? statusOf(stats) : undefined;
}

/** It looks first, as opening a FIFO would wake its writer. */
function readSmall(path: string, most: number): SmallFile | undefined {
  const status = look(path);
  if (!status?.size || status.size > most) return undefined;
  // A view is sent with all of its buffer, so this one is not from Node's pool.
  const content = read({ path, size: status.size, version: status.version }, new Uint8Array(status.size));
  return content && { ...status, content };
}

function create({ path, staged, content, mode, modified }: NewFile): Created | undefined {
  if (fs.lstatSync(path, LOOK)) return undefined;
  const data = content instanceof Uint8Array ? content : read(content, Buffer.allocUnsafe(content.size));
  if (!data) return undefined;
  const made: string[] = [];
  try {
    const created = closing(openWithParents(staged, mode, made), (fd) => fill(fd, data, mode, modified));
    fs.renameSync(staged, path);
    return created;
  } catch (error) {
    quietly(() => fs.unlinkSync(staged));
    for (const directory of made.reverse()) fs.rmdirSync(directory);
    throw error;
  }
}

function read({ path, size, version }: Original, data: Uint8Array): Uint8Array | undefined {
  return closing(fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK), (fd) => {
    const isWhole = fs.readSync(fd, data, 0, size, 0) === size;
    return isWhole && statusOf(fs.fstatSync(fd, BIGINT)).version === version ? data : undefined;
  });
}

function closing<T>(fd: number, use: (fd: number) => T): T {
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function fill(fd: number, data: Uint8Array, mode: number | undefined, modified: number | undefined): Created {
  for (let written = 0; written < data.length; ) written += fs.writeSync(fd, data, written);
  if (modified !== undefined) fs.futimesSync(fd, Date.now() / 1000, seconds(modified));
  let status = statusOf(fs.fstatSync(fd, BIGINT));
  if (mode !== undefined && status.mode !== mode) {
    fs.fchmodSync(fd, mode);
    status = statusOf(fs.fstatSync(fd, BIGINT));
  }
  return [status.version, status.mode, Number(status.modified)];
}

function openWithParents(path: string, mode: number | undefined, made: string[]): number {
  try {
    return fs.openSync(path, 'wx', mode);
  } catch {
    makeDirectory(dirname(path), made);
    return fs.openSync(path, 'wx', mode);
  }
}

function makeDirectory(path: string, made: string[]): void {
  if (fs.lstatSync(path, LOOK) || dirname(path) === path) return;
  makeDirectory(dirname(path), made);
  fs.mkdirSync(path);
  made.push(path);
}
