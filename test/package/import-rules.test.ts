import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { tempDir } from '../support/files.js';

function lint(cwd, ...flags) {
  const args = ['lint', '--reporter=github', '--max-diagnostics=none', ...flags];
  return spawnSync(resolve('node_modules/.bin/biome'), args, { cwd, encoding: 'utf8' });
}

/** Lints these files under the project's own rules, and gives those that break `rule`. */
function offenders(rule, files) {
  const dir = tempDir();
  const config = { ...JSON.parse(readFileSync('biome.json', 'utf8')), $schema: undefined, vcs: undefined };
  for (const [path, text] of Object.entries({ ...files, 'biome.json': JSON.stringify(config) })) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), text);
  }
  const found = lint(dir).stdout.matchAll(new RegExp(`^::error title=lint/\\w+/${rule},file=([^,]+)`, 'gm'));
  return [...found].map(([, path]) => path.replace(`${dir}/`, '')).sort();
}

const FORBIDDEN = [
  ['src/core', '../stream/retry.js'],
  ['src/core', '../../index.js'],
  ['src/stream', '../service/copy.js'],
  ['src/service', '../../managers/file/index.js'],
  ['src/service', '../../matchers/glob.js'],
  ['src/service', '../../index.js'],
  ['src/manifest', '../service/copy.js'],
  ['src/manifest', 'afs-ts'],
  ['src/grab/deep', '../../../managers/http/index.js'],
  ['managers/s3', '../../index.js'],
  ['managers/archive/zip', '../../../index.js'],
  ['managers/s3', '../../faker/index.js'],
  ['matchers', '../index.js'],
  ['matchers', '../managers/file/index.js'],
  ['faker', '../cli/main.js'],
  ['cli', '../src/core/errors.js'],
  ['cli', '../managers/s3/index.js'],
  ['cli/commands', '../../src/manifest/load.js'],
  ['cli/commands', '../../matchers/glob.js'],
];

const ALLOWED = [
  ['src/core', './errors.js'],
  ['src/service', '../stream/retry.js'],
  ['managers/s3', '../../src/core/errors.js'],
  ['managers/archive/zip', '../index.js'],
  ['faker', '../index.js'],
  ['cli', '../index.js'],
  ['cli/commands', '../../src/manifest/index.js'],
  ['cli/commands', '../../matchers/index.js'],
];

it('refuses each import that points the wrong way, static or lazy, and no other', () => {
  const filesOf = (imports, name) =>
    Object.fromEntries(
      imports.flatMap(([folder, target], index) => [
        [`${folder}/${name}-${index}.ts`, `export { x } from '${target}';\n`],
        [`${folder}/${name}-${index}-lazy.ts`, `await import('${target}');\n`],
      ]),
    );
  const wrong = { ...filesOf(FORBIDDEN, 'wrong'), 'index.ts': "export { x } from './faker/index.js';\n" };
  expect(offenders('noRestrictedImports', { ...wrong, ...filesOf(ALLOWED, 'right') })).toEqual(
    Object.keys(wrong).sort(),
  );
});

it('refuses a cycle, also one of types alone', () => {
  const files = {
    'src/grab/a.ts': "import type { B } from './b.js';\nexport type A = { b: B };\n",
    'src/grab/b.ts': "import type { A } from './a.js';\nexport type B = { a: A };\n",
    'src/service/a.ts': "import { b } from './b.js';\nexport const a = () => b;\n",
    'src/service/b.ts': "import { a } from './a.js';\nexport const b = () => a;\n",
  };
  expect(offenders('noImportCycles', files)).toEqual(Object.keys(files));
});

it('finds no cycle in the project', () => {
  const { status, stdout } = lint('.', '--only=suspicious/noImportCycles');
  expect([status, stdout]).toEqual([0, '']);
});
