import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { DISK_CAPABILITIES } from '../../managers/file/manager.js';
import { decide } from '../../src/service/transfer/decide.js';

const file = (more = {}, flags = {}) => ({
  object: { type: 'file', size: 1, mode: 0o644, modified: new Date(5), ...more },
  ...flags,
});
const directory = (flags = {}) => ({ object: { type: 'directory' }, ...flags });
const link = (flags = {}) => ({ object: { type: 'symlink', linkTarget: 'x' }, ...flags });
const OBJECTS = {
  nothing: undefined,
  'a store without links': undefined,
  'a file': file(),
  'the same file': file(),
  'a file that differs': file({ size: 2 }),
  'the same file with another mode': file({ mode: 0o600 }),
  'an excluded file': file({ size: 2 }, { excluded: true }),
  'anything excluded': file({}, { excluded: true }),
  'a socket, pipe or device': file({ size: 2 }, { unreadable: 'it is a socket' }),
  'a link': link(),
  'a dangling link': link({ dangling: true }),
  'a directory': directory(),
  'an unreadable directory': directory({ failure: new Error() }),
};
const OPTIONS = {
  '': {},
  '`delete`': { deletes: true },
  '`followSymlinks`': {},
  "`overwrite: 'always'`": { overwrite: 'always' },
  "`overwrite: 'never'`": { overwrite: 'never' },
  "`compare: 'content'`": { compare: 'content' },
};

const [, section] = /## What happens to each path\n(.*?)\n## /s.exec(readFileSync('docs/transfers.md', 'utf8'));
const rows = section
  .match(/^\|.*/gm)
  .slice(2)
  .map((row) =>
    row
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );

it.each(rows)('the manual is right: %s onto %s, with %j, is a %s', (source, dest, options, expected) => {
  expect([source in OBJECTS, dest in OBJECTS, options in OPTIONS]).toEqual([true, true, true]);
  const rules = {
    ...{ modifiers: [], checksums: {}, forced: {}, isTree: true, overwrite: 'changed', compare: 'time' },
    source: DISK_CAPABILITIES,
    dest: { ...DISK_CAPABILITIES, holdsLinks: dest !== 'a store without links', updates: true, swaps: true },
    ...OPTIONS[options],
  };
  const { action, reason } = decide({ path: 'p', source: OBJECTS[source], dest: OBJECTS[dest] }, rules);
  expect(reason === 'swap' ? reason : action).toBe(expected);
});
