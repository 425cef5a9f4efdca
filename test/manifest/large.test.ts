import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { createService } from '../../index.js';
import { formatManifest, loadManifest } from '../../src/manifest/index.js';
import { readTree } from '../../src/manifest/yaml-tree.js';
import { folder } from '../cli/support.js';
import { afs } from '../support/cli.js';
import { sha256 } from '../support/files.js';

const filesOf = (count) =>
  Array.from({ length: count }, (_, index) => ({ name: `f${index}`, url: `u${index}`, sha256: sha256(`${index}`) }));

it('writes and reads a long manifest whole', async () => {
  const files = filesOf(2001);
  const content = formatManifest({ files });
  expect(parse(content).files).toEqual(files.map(({ name, ...rest }) => ({ ...rest, dest: name })));
  expect((await loadManifest(createService(), { name: 'm', content })).files).toEqual(files);
});

it.each([
  ['YAML', (entries) => `files:\n${entries.map((entry) => `- ${entry}`).join('\n')}`],
  ['JSON', (entries) => `{"files": [\n${entries.join(',\n')}]}`],
])('reads 20,000 files as %s in a heap of 64 MB, and knows their lines', async (_, join) => {
  const files = filesOf(20_000).with(19_999, { name: 'f12345', url: 'u', sha256: sha256('') });
  const cwd = folder({ m: join(files.map(({ name, ...rest }) => JSON.stringify({ ...rest, dest: name }))) });
  const { stderr } = await afs(['fetch', '--check', 'm'], { cwd, nodeArgs: ['--max-old-space-size=64'] });
  expect(stderr).toContain('line 20001: files[19999].dest is the same as files[12345].dest, on line 12347');
});

it('reads a list in batches as it does in one piece, mistakes included', () => {
  const values = ['a', '"${A}"', '*x', '&x {k: *x}', '[b, &y c]', '*y', '!t d', 'k: v', 'e # note\n  ', "'f\n   g'"];
  const items = fc.array(fc.constantFrom(...values), { minLength: 5, maxLength: 14 });
  const layout = fc.constantFrom(
    (all) => `x: &x 1\nfiles:\n${all.map((item) => `- ${item}\n`).join('')}z: *y\n`,
    (all) => `%TAG !e! tag:e,2000:\n---\nfiles:\n${all.map((item) => ` - ${item}\n - !e!t |\n   h\n`).join('')}`,
    (all) => `files: [${all.join(',\n  ')},]\nmore: [${all.join(', ')}]\n`,
    (all) => `{"files": [${all.join(',')}], z: *x}`,
  );
  const typo = fc.tuple(fc.nat(), fc.constantFrom(...'\n\t ,:-[]{}"#', '\n---\n', '\n- '), fc.nat(2));
  const property = fc.property(items, layout, fc.option(typo, { freq: 2 }), fc.nat(2), (all, write, slip, more) => {
    const [right, [where, added, removed]] = [write(all), slip ?? [0, '', 0]];
    const at = where % right.length;
    const text = right.slice(0, at) + added + right.slice(at + removed);
    const whole = readTree(text, Number.POSITIVE_INFINITY);
    // A slip that makes a key of the whole list is a second mistake, and either may be named.
    fc.pre(whole.mistake?.code !== 'MULTILINE_IMPLICIT_KEY' || whole.mistake.offset > text.indexOf('['));
    expect(readTree(text, 1 + more)).toEqual(whole);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
