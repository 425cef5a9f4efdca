import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { folder } from '../cli/support.js';
import { AFS, cleanEnvironment } from '../support/cli.js';

const asModule = (source) => `data:text/javascript,${encodeURIComponent(source)}`;

/** The packages, and the folders of ours, that a process imports. */
function importedBy(...args) {
  const log = join(folder({ log: '' }), 'log');
  const hooks = `import { appendFileSync } from 'node:fs';
    export const load = (url, context, next) => (appendFileSync(${JSON.stringify(log)}, url + '\\n'), next(url, context));`;
  const register = `import { register } from 'node:module'; register(${JSON.stringify(asModule(hooks))});`;
  execFileSync(process.execPath, ['--import', asModule(register), ...args], { env: cleanEnvironment() });
  const urls = readFileSync(log, 'utf8');
  const names = (pattern) => [...new Set([...urls.matchAll(pattern)].map(([, name]) => name))].sort();
  return { packages: names(/node_modules\/((?:@[^/]+\/)?[^/]+)/g), ours: names(/(?<!node_modules.*)\/dist\/(.*)/g) };
}

it('imports three files, and no package, until a store is used', () => {
  const script = "import { createService } from 'afs-ts'; createService().supports('s3://bucket/key');";
  const { packages, ours } = importedBy('--input-type=module', '-e', script);
  expect({ packages, ours }).toEqual({ packages: [], ours: ['chunks/index.js', 'chunks/service.js', 'index.js'] });
});

it('prints its version from one file', () => {
  expect(importedBy(AFS, '--version')).toEqual({ packages: [], ours: ['cli/main.js'] });
});

it('loads only what a local copy uses', () => {
  const dir = folder({ a: 'a' });
  const { packages, ours } = importedBy(AFS, 'cp', join(dir, 'a'), join(dir, 'b'));
  expect([packages, existsSync(join(dir, 'b'))]).toEqual([['commander'], true]);
  expect(ours).toContain('chunks/cli-commands-cp.js');
  expect(ours.filter((path) => /manifest|cli-progress|cli-commands-mv|matchers|s3-manager/.test(path))).toEqual([]);
});

it('can be loaded with require, as the same module that import gives', () => {
  const script = `const { StorageError } = require('afs-ts');
    import('afs-ts').then((same) => console.log(same.StorageError === StorageError, typeof require('afs-ts/manifest').createCache));`;
  expect(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' })).toBe('true function\n');
});

it('takes the paths of its first transfer from the working directory of the call', () => {
  const dir = folder({ a: 'a', 'elsewhere/a': 'other' });
  const script = `import { createService } from 'afs-ts';
    process.chdir(${JSON.stringify(dir)});
    createService().move('a', 'b');
    process.chdir('elsewhere');`;
  execFileSync(process.execPath, ['--input-type=module', '-e', script]);
  expect([readFileSync(join(dir, 'b'), 'utf8'), existsSync(join(dir, 'elsewhere/a'))]).toEqual(['a', true]);
});
