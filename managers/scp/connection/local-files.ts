import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { StorageError } from '../../../src/core/errors.js';

const OUT_OF_REACH = new Set<unknown>(['ENOENT', 'ENOTDIR', 'EACCES', 'EISDIR']);

export const userFile = (name: string) => join(homedir(), '.ssh', name);
export const expandHome = (path: string) => path.replace(/^~(?=$|[/\\])/, () => homedir());

/** Reads a local file that may be missing or closed to us, unless the user named it. `what` is its role, for the error. */
export function readLocal(path: string, what: string, required: boolean): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (!required && OUT_OF_REACH.has(code)) return undefined;
    throw new StorageError('INVALID_ARGUMENT', `cannot read the ${what} ${path} (${code})`);
  }
}
