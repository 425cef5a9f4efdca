import { strict as assert } from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { formatManifest, generateManifest } from '../../dist/src/manifest/index.js';
import { manyFiles } from '../fixtures.mjs';
import { afs } from '../lab.mjs';

const COUNT = 100_000;

/** A row that fails if the command outgrows its heap. `plan` gives its arguments and the check of its result. */
const large = (name, work, plan) => ({
  id: `manifest-${name}`,
  work: `${work} a manifest of ${COUNT.toLocaleString('en')} files in a heap of 256 MB, no link`,
  runs: 1,
  async prepare(lab) {
    const tree = manyFiles(lab.data, COUNT, 16);
    const [baseUrl, manifest] = [(await lab.http()).url(tree.name), join(lab.scratch, 'manifest.yaml')];
    const text = formatManifest(await generateManifest(createService(), tree.path, { baseUrl }));
    writeFileSync(manifest, text);
    const { args, check } = plan({ tree, baseUrl, manifest, text, out: lab.out });
    return { afs: { argv: afs(...args), env: { NODE_OPTIONS: '--max-old-space-size=256' }, longest: 600_000 }, check };
  },
});

export default [
  large('generate', 'Generate', ({ tree, baseUrl, text, out }) => ({
    args: ['generate', tree.path, '--base-url', baseUrl, '-o', join(out, 'm')],
    check: () => assert.ok(readFileSync(join(out, 'm'), 'utf8') === text),
  })),
  large('check', 'Check', ({ tree, manifest }) => ({
    args: ['fetch', '--check', '--json', manifest, '-C', tree.path],
    check: (_, { output }) => assert.equal(JSON.parse(output.trim().split('\n').at(-1)).present, COUNT),
  })),
  large('fetch', 'Fetch', ({ tree, manifest, out }) => ({
    args: ['fetch', manifest, '-C', out],
    check: () => tree.check(out),
  })),
];
