import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';

export const hasTools = ['zip', 'unzip', 'zipinfo', '7zz', 'tar', 'bsdtar'].every(installed);
export const MIB = 1024 * 1024;
/** An odd second, which a DOS time cannot hold. */
export const TIME = new Date('2021-03-04T05:06:07Z');

/** The URL of a path inside an archive, whose name tells the format. */
export const inside = (archive, path = '') =>
  `${archive}/${/\.(zip|[jw]ar|epub)$/.test(archive) ? 'zip' : 'tar'}://localhost/${path}`;

/** A service and a directory for one test. `sh` runs a script there, and `at` gives a path in it. */
export function workspace(options = {}) {
  const dir = tempDir();
  const fs = createService({ retryDelay: 1, ...options });
  onTestFinished(() => fs.close());
  const at = (...path) => join(dir, ...path);
  const env = { ...process.env, LC_ALL: 'C.UTF-8' };
  const sh = (script) =>
    execFileSync('bash', ['-eo', 'pipefail', '-c', script], {
      cwd: dir,
      env,
      encoding: 'utf8',
      maxBuffer: 64 * MIB,
      stdio: 'pipe',
    });
  const put = (path, content) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), content);
    return at(path);
  };
  return {
    fs,
    at,
    sh,
    put,
    url: (archive, path = '') => inside(at(archive), path),
    text: async (url, how = {}) => (await fs.download(url, how)).toString(),
    paths: async (url, how = {}) => (await fs.list(url, { recursive: true, ...how })).map(({ path }) => path),
    lines: (script) => sh(script).split('\n').slice(0, -1),
  };
}

/** Makes `src`, with one of each kind of thing that an archive must keep. */
export function sampleTree({ at, put }) {
  const files = {
    'readme.txt': 'hello\n'.repeat(100),
    empty: '',
    'bin/run.sh': '#!/bin/sh\n',
    'data/noise.bin': noise(700_000),
    'data/text.log': 'a line of a log\n'.repeat(20_000),
    'data/deep/naïve 日本.txt': 'unicode',
  };
  for (const [path, content] of Object.entries(files)) utimesSync(put(`src/${path}`, content), TIME, TIME);
  chmodSync(at('src/bin/run.sh'), 0o755);
  chmodSync(at('src/readme.txt'), 0o600);
  mkdirSync(at('src/hollow'));
  symlinkSync('../readme.txt', at('src/bin/link'));
  return snapshot(at('src'));
}

/** Each path under `root`, with its content, mode, time or target. */
export function snapshot(root, prefix = '', found = {}) {
  for (const name of existsSync(root) ? readdirSync(join(root, prefix)) : []) {
    const path = prefix + name;
    const stats = lstatSync(join(root, path));
    const mode = (stats.mode & 0o7777).toString(8);
    if (stats.isSymbolicLink()) found[path] = `-> ${readlinkSync(join(root, path))}`;
    else if (stats.isFile())
      found[path] = `${sha256(readFileSync(join(root, path)))} ${mode} ${Math.floor(stats.mtimeMs / 1000)}`;
    else {
      found[path] = `directory ${mode}`;
      snapshot(root, `${path}/`, found);
    }
  }
  return found;
}

export const failure = (code, words = '') => ({ name: 'StorageError', code, message: expect.stringContaining(words) });
