// Makes the code in dist/. tsc has written the types into dist/cjs. docs/architecture.md says who loads what.
import { writeFileSync } from 'node:fs';
import { isAbsolute, posix } from 'node:path';
import { build } from 'rolldown';
import { inlineForBundlers, inlineForJest } from './bundle/inline.mjs';
import { packedMediaTypes } from './bundle/media-types.mjs';
import { ownStores } from './bundle/own-stores.mjs';
import { here, manifest } from './bundle/project.mjs';

const nameOf = (path) => /dist\/(.*)\.js$/.exec(path)[1];
const entries = Object.values(manifest.exports).flatMap((target) => (target.default ? nameOf(target.default) : []));

/** Node loads modules one by one, at about a millisecond each, so what every entry needs is one file. */
const SERVICE = [
  'assemble.ts',
  'src/exports.ts',
  'src/stream/resilient.ts',
  'src/core/store-kind.ts',
  'src/modifiers/gzip-codec.ts',
].map(here);

/** A chunk is named for its chief source file. */
function chunkName({ name, facadeModuleId, moduleIds }) {
  const chief = facadeModuleId ?? moduleIds.at(-1);
  if (name === 'service' || !chief?.endsWith('.ts')) return name;
  return chief.slice(here('.').length, -'.ts'.length).replace(/[/\\]/g, '-');
}

function joinSources(names, output) {
  return build({
    cwd: here('.'),
    input: {
      ...Object.fromEntries(names.map((name) => [name, `${name}.ts`])),
      // It is started by its path from a chunk.
      'chunks/burst-thread': 'managers/file/burst-thread.ts',
    },
    platform: 'node',
    external: (id) => !id.startsWith('.') && !isAbsolute(id) && id !== 'mime-types',
    plugins: [packedMediaTypes, ownStores],
    preserveEntrySignatures: 'exports-only',
    output: {
      chunkFileNames: (chunk) => `chunks/${chunkName(chunk)}.js`,
      codeSplitting: { groups: [{ name: 'service', test: (id) => SERVICE.includes(id) }] },
      comments: { jsdoc: false },
      ...output,
    },
  });
}

await Promise.all([
  joinSources([nameOf(manifest.bin.afs), ...entries], { dir: 'dist', paths: { ssh2: '#ssh2' } }),
  joinSources(entries, {
    dir: 'dist/cjs',
    format: 'cjs',
    dynamicImportInCjs: false,
    paths: { archiver: '../../inlined/archiver.cjs', unzipper: '../../inlined/unzipper.cjs' },
  }),
  inlineForBundlers('ssh2'),
  inlineForJest('archiver'),
  inlineForJest('unzipper'),
]);

// There is one set of types, so that a value from `require` fits a type from `import`.
writeFileSync(here('dist/cjs/package.json'), '{ "type": "commonjs" }\n');
for (const name of entries) {
  const types = posix.relative(posix.dirname(`/${name}`), `/cjs/${name}.js`);
  writeFileSync(here(`dist/${name}.d.ts`), `export * from './${types}';\n`);
}
