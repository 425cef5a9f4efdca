import { StorageError } from '../../src/core/errors.js';
import { type Location, withoutSlash } from '../../src/core/location.js';
import type { Capabilities } from '../../src/core/manager.js';
import { whyImpossible, whyUnusable } from '../../src/core/windows-paths.js';
import type { FileSystem } from './file-system.js';
import { DISK_CAPABILITIES, FileManager } from './manager.js';
import { NodeFileSystem } from './node-file-system.js';
import { WINDOWS_TIMES } from './status.js';
import { WindowsFileSystem } from './windows.js';

const ON_WINDOWS: Capabilities = {
  ...DISK_CAPABILITIES,
  attributes: ['modified'],
  timeRange: WINDOWS_TIMES,
  foldsNames: true,
  windowsNames: true,
};

/** The manager for this machine's disks. */
export function createLocalManager(fs?: FileSystem): FileManager {
  const identityOf = (path: string) => `file:${path}`;
  if (process.platform === 'win32') {
    return new FileManager({
      fs: fs ?? new WindowsFileSystem(),
      capabilities: ON_WINDOWS,
      pathOf: windowsPath,
      identityOf,
    });
  }
  const capabilities = { ...DISK_CAPABILITIES, foldsNames: process.platform === 'darwin' };
  return new FileManager({ fs: fs ?? new NodeFileSystem(), capabilities, pathOf: posixPath, identityOf });
}

function posixPath({ path }: Location): string {
  // A URL that a user gave has none left, so this one came from a listing or an archive.
  if (/(^|\/)\.\.(\/|$)/.test(path)) throw new StorageError('INVALID_ARGUMENT', 'a file cannot be named ".."');
  return `/${withoutSlash(path)}`;
}

/** A name such as `nul.txt`, which some other program has made, can still be read, renamed and deleted. */
export function windowsPath(at: Location, { isNew = false } = {}): string {
  const [, volume = '', rest = ''] = /^\/([^/]*)\/?(.*)$/s.exec(posixPath(at)) ?? [];
  // Above the drives there is nothing, though Windows would take `/` for the current one.
  if (!(at.authority ? volume : /^[a-z]:$/i.test(volume)))
    throw new StorageError('NOT_FOUND', 'it is on no drive or share');
  const reason = isNew ? whyUnusable(rest) : whyImpossible(rest);
  if (reason) throw new StorageError('INVALID_ARGUMENT', reason);
  return `${at.authority && `//${at.authority}/`}${volume}/${rest}`;
}
