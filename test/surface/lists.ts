// The public surface as text: sections, each a title and its sorted lines.
import { readFileSync } from 'node:fs';
import { COMMANDS } from '../../cli/commands/index.js';
import { connection, GENERAL_FLAGS } from '../../cli/flags/common.js';
import { zipSchema } from '../../managers/archive/options.js';
import { BUILT_IN_STORES } from '../../managers/index.js';
import { schemasWith } from '../../src/service/call/schemas.js';
import { exportsOf } from './exports.js';

/** Each name that can be imported, with its source file. */
export const ENTRIES = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, target]) => target.default)
  .map(([path, target]) => [`afs-ts${path.slice(1)}`, target.default.replace('dist/', '').replace(/js$/, 'ts')]);

const section = (title, lines) => `${[title, ...lines.sort()].join('\n  ')}\n`;

/** A list as `[title, lines]`. */
export const sectionsOf = (list) =>
  list
    .trim()
    .split('\n\n')
    .map((text) => text.split('\n  '))
    .map(([title, ...lines]) => [title, lines]);

export function listExports() {
  const label = ({ name, isType }) => (isType ? `type ${name}` : name);
  return ENTRIES.map(([name, file]) => section(name, exportsOf(file).map(label))).join('\n');
}

export async function listFlags() {
  const syntax = (groups) => groups.flatMap(({ flags = [] }) => flags.map((flag) => flag.flags));
  const sections = [section('every command', syntax([connection, { flags: GENERAL_FLAGS }]))];
  for (const [name, load] of Object.entries(COMMANDS)) {
    const { default: command } = await load();
    sections.push(section(`${name} ${command.operands}`.trim(), syntax([command, ...(command.groups ?? [])])));
  }
  return sections.join('\n');
}

export function listOptions() {
  const names = (schema) =>
    Object.entries(schema).flatMap(([name, { fields = {} }]) => [
      name,
      ...names(fields).map((field) => `${name}.${field}`),
    ]);
  const stores = BUILT_IN_STORES.map(({ key, schema = {} }) => [key, schema]);
  const schemas = [...Object.entries(schemasWith({})), ...stores, ['zip', zipSchema]];
  return schemas.map(([title, schema]) => section(title, names(schema))).join('\n');
}
