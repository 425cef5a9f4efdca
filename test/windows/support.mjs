import assert from 'node:assert/strict';
import disk from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

// These tests empty whole drives, so they run nowhere but on those that wine.sh has made.
assert.ok(process.platform === 'win32' && process.env.AFS_WINE_HOME, 'run these with: bash test/windows/wine.sh test');

/** wine.sh also shows it as the drive S:. */
export const SHARE = '\\\\server\\share\\';

const made = [];
process.on('exit', () => {
  for (const directory of made) disk.rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
});

/** A new directory that holds `files`, by their paths. */
export function directoryWith(files = {}, parent = tmpdir()) {
  const directory = disk.mkdtempSync(join(parent, 'afs-'));
  made.push(directory);
  for (const [path, content] of Object.entries(files)) {
    disk.mkdirSync(dirname(join(directory, path)), { recursive: true });
    disk.writeFileSync(join(directory, path), content);
  }
  return directory;
}

/** The text of each file under `directory`, by its path as the disk spells it. */
export function filesIn(directory) {
  const paths = disk.readdirSync(directory, { recursive: true });
  const files = paths.filter((path) => disk.statSync(join(directory, path)).isFile());
  return Object.fromEntries(
    files.map((path) => [path.replaceAll('\\', '/'), disk.readFileSync(join(directory, path), 'utf8')]),
  );
}

/** Why links cannot be tested here, or false. */
export const lacksLinks = (() => {
  const link = join(directoryWith(), 'link');
  try {
    disk.symlinkSync('target', link);
    return !disk.lstatSync(link).isSymbolicLink();
  } catch {
    return 'Wine makes no symbolic links';
  }
})();
