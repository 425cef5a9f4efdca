import { ignore } from './errors.js';
import type { FileSystem } from './file-system.js';
import { readJsonLines } from './io.js';
import { keepsDownload, silenceOf } from './lock.js';
import { isRunning, newToken, type Owner } from './owner.js';

/** Whether release 0.1.0 is downloading to `path`. A lock file that it has left behind is removed. */
export async function isHeldByOldRelease(fs: FileSystem, path: string): Promise<boolean> {
  const lock = `${path}.partial.afslock`;
  const status = await fs.lstat(lock).catch(ignore);
  const owner = status?.type === 'file' ? await ownerOf(fs, lock).catch(ignore) : undefined;
  if (!status || !owner) return false;
  if (keepsDownload(await isRunning(newToken(owner)), silenceOf(status))) return true;
  await fs.unlink(lock).catch(ignore);
  return false;
}

/** After an empty line, each line is a claim. The last one whose `turn` is its line's number holds. */
async function ownerOf(fs: FileSystem, lock: string): Promise<Owner | undefined> {
  const file = await fs.open(lock, 'read');
  try {
    let owner: Owner | undefined;
    let turn = 0;
    for await (const line of readJsonLines(file)) {
      if (line?.turn === turn++ && line.token && line.pid) owner = line as unknown as Owner;
      if (turn > 1 && !owner) break;
    }
    return owner;
  } finally {
    await file.close();
  }
}
