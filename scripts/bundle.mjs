// Node loads modules one by one, at about a millisecond each, so the package ships as a few files. tsc makes the types.
import { readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const here = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const { bin, exports } = JSON.parse(readFileSync(here('package.json'), 'utf8'));
const entries = [bin.afs, ...Object.values(exports).flatMap((target) => target.default ?? [])];
const names = entries.map((path) => /dist\/(.*)\.js$/.exec(path)[1]);

await build({
  cwd: here('.'),
  input: {
    ...Object.fromEntries(names.map((name) => [name, `${name}.ts`])),
    // It is started by its path from a chunk.
    'chunks/burst-thread': 'managers/file/burst-thread.ts',
  },
  platform: 'node',
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  preserveEntrySignatures: 'exports-only',
  output: {
    dir: 'dist',
    chunkFileNames: ({ facadeModuleId, name }) => {
      const path = facadeModuleId?.slice(here('.').length).replace(/\.ts$/, '');
      return `chunks/${path?.replace(/[/\\]/g, '-') ?? name}.js`;
    },
    codeSplitting: {
      groups: [{ name: 'service', test: (id) => id === here('assemble.ts') || id === here('src/exports.ts') }],
    },
  },
});
