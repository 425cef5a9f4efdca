// Brings a checkout up to date. All chatter goes to standard error, for standard output belongs to the command.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

const DIST = join(ROOT, 'dist');
const STAMP = join(DIST, '.built');

const readJson = (path) => JSON.parse(readFileSync(join(ROOT, path), 'utf8'));

/** Installs the locked dependencies, unless they are there. */
export function install() {
  const record = 'node_modules/.package-lock.json';
  const installed = existsSync(join(ROOT, record)) ? readJson(record).packages : undefined;
  const isThere = ([path, { version, optional }]) =>
    !path || optional || (installed[path]?.version === version && existsSync(join(ROOT, path)));
  if (installed && Object.entries(readJson('package-lock.json').packages).every(isThere)) return;

  console.error('Installing dependencies…');
  const args = [...(installed ? ['install', '--no-save'] : ['ci']), '--include=dev', '--no-audit', '--no-fund'];
  // Under `npm install -g` or `npm pack --dry-run`, this npm would inherit the flag and install nothing here.
  args.push('--global=false', '--location=project', '--dry-run=false', '--prefix', '.');
  const npm = process.env.npm_execpath;
  if (npm?.endsWith('npm-cli.js')) run(process.execPath, [npm, ...args]);
  // On Windows, npm is a batch file.
  else if (process.platform === 'win32') run('cmd.exe', ['/d', '/c', 'npm', ...args]);
  else run('npm', args);
}

/** Compiles into dist/, unless that is as new as the sources. */
export function build() {
  const sources = readJson('tsconfig.json').include.flatMap((path) => filesAt(ROOT, path));
  const stamp = fingerprint([
    ...sources,
    'tsconfig.json',
    'package.json',
    'scripts/bundle.mjs',
    ...filesAt(ROOT, 'scripts/bundle'),
  ]);
  const record = () => [stamp, ...filesAt(DIST, '.').filter((path) => path !== '.built')].join('\n');
  if (existsSync(STAMP) && readFileSync(STAMP, 'utf8') === record()) return;

  console.error('Building…');
  rmSync(DIST, { recursive: true, force: true });
  run(process.execPath, [binOf('typescript', 'tsc')]);
  run(process.execPath, ['scripts/bundle.mjs']);
  chmodSync(join(ROOT, readJson('package.json').bin.afs), 0o755);
  writeFileSync(STAMP, record());
}

/** The script behind a dependency's command. */
export function binOf(name, command) {
  const require = createRequire(import.meta.url);
  const manifest = require.resolve(`${name}/package.json`);
  return join(dirname(manifest), require(manifest).bin[command]);
}

function filesAt(root, path) {
  const stats = statSync(join(root, path), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats ? [path] : [];
  return readdirSync(join(root, path)).flatMap((name) => filesAt(root, join(path, name)));
}

function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const path of paths.sort()) hash.update(`${path}\0`).update(readFileSync(join(ROOT, path)));
  return hash.digest('hex');
}

function run(program, args) {
  const env = { ...process.env, AFS_PREPARING: '1' };
  const { status, signal, error } = spawnSync(program, args, { cwd: ROOT, env, stdio: ['ignore', 2, 2] });
  if (error) throw error;
  if (signal) process.kill(process.pid, signal);
  if (status !== 0) process.exit(status ?? 1);
}
