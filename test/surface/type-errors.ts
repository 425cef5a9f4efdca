import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { tempDir } from '../support/files.js';

/** What tsc says of a project that has the built package installed. */
export function typeErrors(files, options, more = []) {
  const dir = tempDir();
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(resolve('.'), join(dir, 'node_modules/afs-ts'));
  for (const name of ['@types', 'memfs', 'vitest'])
    symlinkSync(resolve('node_modules', name), join(dir, 'node_modules', name));
  const compilerOptions = {
    module: 'nodenext',
    types: ['node'],
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    ...options,
  };
  const project = { compilerOptions, files: [...files.map(([name]) => name), ...more] };
  const settings = [
    ['package.json', '{ "type": "module" }'],
    ['tsconfig.json', JSON.stringify(project)],
  ];
  for (const [name, content] of [...files, ...settings]) writeFileSync(join(dir, name), content);
  const { status, stdout } = spawnSync(resolve('node_modules/.bin/tsc'), { cwd: dir, encoding: 'utf8' });
  return status === 0 ? '' : stdout || 'tsc did not run';
}
