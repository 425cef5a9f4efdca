import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe } from 'vitest';

const ENTRIES = { 'afs-ts/faker': 'faker/index.ts', 'afs-ts/conformance': 'faker/conformance/index.ts' };

describe('docs/testing.md', async () => {
  const blocks = [...readFileSync('docs/testing.md', 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
  const dir = mkdtempSync(join(tmpdir(), 'afs-docs-'));
  const source = blocks.join('\n').replace(/'(afs-ts[^']*)'/g, (_, name) => JSON.stringify(resolve(ENTRIES[name])));
  writeFileSync(join(dir, 'examples.ts'), source);
  await import(join(dir, 'examples.ts')).finally(() => rmSync(dir, { recursive: true }));
});

describe('examples/custom-manager', () => import('../../examples/custom-manager/map-manager.test.js'));
