import { StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { FileSystem } from './file-system.js';
import { DISK_CAPABILITIES, FileManager } from './manager.js';
import { NodeFileSystem } from './node-file-system.js';

/** The manager for this machine's disks. */
export function createLocalManager(fs: FileSystem = new NodeFileSystem()): FileManager {
  const { platform } = process;
  return new FileManager({
    fs,
    capabilities: { ...DISK_CAPABILITIES, foldsNames: platform === 'darwin' || platform === 'win32' },
    pathOf: platform === 'win32' ? windowsPath : posixPath,
    identityOf: (path) => `file:${path}`,
  });
}

function posixPath({ path }: Location): string {
  // A URL that a user gave has none left, so this one came from a listing or an archive.
  if (/(^|\/)\.\.(\/|$)/.test(path)) throw new StorageError('INVALID_ARGUMENT', 'a file cannot be named ".."');
  return `/${withoutSlash(path)}`;
}

export function windowsPath(at: Location): string {
  const path = posixPath(at);
  const drive = at.authority ? undefined : /^\/([a-z]:)(?=\/|$)/i.exec(path)?.[1];
  const rest = drive ? path.slice(3) : path;
  // A backslash would start another segment, and a colon names a drive or a hidden stream of another file.
  if (/[\\:]/.test(rest)) throw new StorageError('INVALID_ARGUMENT', 'a name on Windows cannot hold "\\" or ":"');
  if (drive) return drive + (rest || '/');
  return at.authority ? `//${at.authority}${rest}` : rest;
}
