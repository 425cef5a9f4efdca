// The lists in 0.1.0 are those of that release, and are never edited. Names may be added to the product; none may go.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { listExports, listFlags, listOptions, sectionsOf } from '../surface/lists.js';
import { typeErrors } from '../surface/type-errors.js';

const released = (name) => readFileSync(new URL(`0.1.0/${name}.txt`, import.meta.url), 'utf8');

const namesOf = (list) => sectionsOf(list).flatMap(([title, lines]) => lines.map((line) => `${title}: ${line}`));

/** Each spelling of each flag of each command, and whether it takes a value. */
function spellingsOf(list) {
  const [[, general], ...commands] = sectionsOf(list);
  return commands.flatMap(([title, own]) =>
    [...general, ...own].flatMap((syntax) =>
      syntax
        .match(/(?<=^|, )-[\w-]+/g)
        .map((flag) => `${title.split(' ')[0]} ${flag}${/</.test(syntax) ? ' VALUE' : ''}`),
    ),
  );
}

/** A module that compiles only if each type has these properties, or for a union of strings, these values. */
function usingMembers(sections) {
  const uses = sections.flatMap(([title, members]) => {
    const [entry, type] = title.split(' ');
    return members.map((member) => `has<import('${entry}').${type}>('${member}');`);
  });
  const has = 'declare function has<T>(member: T extends string ? (string extends T ? never : T) : keyof T): void;';
  return [['members.ts', [has, ...uses].join('\n')]];
}

it.each([
  ['exports', listExports, namesOf],
  ['flags', listFlags, spellingsOf],
  ['options', listOptions, namesOf],
])('still has the released %s', async (name, list, itemsOf) => {
  const today = new Set(itemsOf(await list()));
  expect(itemsOf(released(name)).filter((item) => !today.has(item))).toEqual([]);
});

it('still has each option, field and method of the released types', () => {
  expect(typeErrors(usingMembers(sectionsOf(released('members'))), {})).toBe('');
});

it('would see that a member is gone', () => {
  expect(typeErrors(usingMembers([['afs-ts/grab GrabOptions', ['gone']]]), {})).toContain('"gone"');
});

it.each([
  ['afs-ts Service', createService],
  ['afs-ts/faker Faker', createFaker],
])('has the members of %s at run time', (title, create) => {
  const [service, members] = [create(), new Map(sectionsOf(released('members'))).get(title)];
  expect(members.filter((member) => service[member] === undefined)).toEqual([]);
});
