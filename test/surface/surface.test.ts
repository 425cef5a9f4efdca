// The files beside this one list all that users rely on. Add to them with `--update`; never take a line away.
import { resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { exportsOf } from './exports.js';
import { ENTRIES, listExports, listFlags, listOptions } from './lists.js';

it('exports the names that it has promised', async () => {
  await expect(listExports()).toMatchFileSnapshot('exports.txt');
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
  await expect(await listFlags()).toMatchFileSnapshot('flags.txt');
});

it('takes the options that it has promised', async () => {
  await expect(listOptions()).toMatchFileSnapshot('options.txt');
});
