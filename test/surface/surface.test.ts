// The files beside this one list all that users rely on. Add to them with `--update`; never take a line away.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { COMMANDS } from '../../cli/commands/index.js';
import { connection, GENERAL_FLAGS } from '../../cli/flags/common.js';
import { zipSchema } from '../../managers/archive/options.js';
import { BUILT_IN_STORES } from '../../managers/index.js';
import { schemasWith } from '../../src/service/call/schemas.js';
import { exportsOf } from './exports.js';

const ENTRIES = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, target]) => target.default)
  .map(([path, target]) => [`afs-ts${path.slice(1)}`, target.default.replace('dist/', '').replace(/js$/, 'ts')]);

const section = (title, lines) => `${[title, ...lines.sort()].join('\n  ')}\n`;

it('exports the names that it has promised', async () => {
  const label = ({ name, isType }) => (isType ? `type ${name}` : name);
  const sections = ENTRIES.map(([name, file]) => section(name, exportsOf(file).map(label)));
  await expect(sections.join('\n')).toMatchFileSnapshot('exports.txt');
});

describe.each(ENTRIES)('%s', (_, file) => {
  it('has those values at run time, and no others', async () => {
    const values = exportsOf(file).flatMap(({ name, isType }) => (isType ? [] : name));
    expect(Object.keys(await import(resolve(file))).sort()).toEqual(values.sort());
  });

  it('documents each export', () => {
    expect(exportsOf(file).flatMap(({ name, isDocumented }) => (isDocumented ? [] : name))).toEqual([]);
  });
});

it('has the commands and flags that it has promised', async () => {
  const syntax = (groups) => groups.flatMap(({ flags = [] }) => flags.map((flag) => flag.flags));
  const sections = [section('every command', syntax([connection, { flags: GENERAL_FLAGS }]))];
  for (const [name, load] of Object.entries(COMMANDS)) {
    const { default: command } = await load();
    sections.push(section(`${name} ${command.operands}`.trim(), syntax([command, ...(command.groups ?? [])])));
  }
  await expect(sections.join('\n')).toMatchFileSnapshot('flags.txt');
});

it('takes the options that it has promised', async () => {
  const names = (schema) =>
    Object.entries(schema).flatMap(([name, { fields = {} }]) => [
      name,
      ...names(fields).map((field) => `${name}.${field}`),
    ]);
  const stores = BUILT_IN_STORES.map(({ key, schema = {} }) => [key, schema]);
  const schemas = [...Object.entries(schemasWith({})), ...stores, ['zip', zipSchema]];
  await expect(schemas.map(([title, schema]) => section(title, names(schema))).join('\n')).toMatchFileSnapshot(
    'options.txt',
  );
});
