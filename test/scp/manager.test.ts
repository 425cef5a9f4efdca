import {
  appendFileSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { collect } from '../../src/stream/body.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { startManager } from './support.js';

const LARGE = noise(9_000_000);

describe.skipIf(!hasServer('sshd')).each([
  ['SFTP', {}],
  ['plain SFTP', { without: ['lsetstat'] }],
  ['the shell', { sftp: false }],
])('the manager, by %s', (_name, habits) => {
  it('sets the mode and time of a file, follows no link, and creates nothing', async () => {
    const { manager, at, call, dir } = await startManager(habits);
    const file = join(dir, 'a');
    writeFileSync(file, 'kept', { mode: 0o644 });
    symlinkSync('a', join(dir, 'link'));
    const set = (name, mode, time) =>
      manager.setAttributes(at(name), call({ attributes: { mode, modified: new Date(time) } }));
    await set('a', 0o600, 1e12);
    await set('link', 0o777, 2e12);
    await expect(set('missing', 0o600, 1e12)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect(statSync(file)).toMatchObject({ mode: 0o100600, mtimeMs: 1e12 });
    expect(lstatSync(join(dir, 'link')).isSymbolicLink()).toBe(true);
    expect(readdirSync(dir)).toEqual(['a', 'link']);
    expect(readFileSync(file, 'utf8')).toBe('kept');

    const kept = [];
    for (const time of [-1e12, 1e13]) kept.push(await set('a', 0o600, time).then(() => statSync(file).mtimeMs));
    expect(kept).toEqual(manager.capabilities.timeRange);
  });

  it('reads a growing file up to its first size only under mayGrow, and never one that shrinks', async () => {
    const { manager, at, call, dir } = await startManager(habits);
    const file = join(dir, 'a');
    const readDuring = async (change, mayGrow) => {
      writeFileSync(file, LARGE);
      const { body } = await manager.read(at('a'), call({ mayGrow, transfer: {} }));
      change();
      return sha256(await collect(body));
    };
    const grow = () => appendFileSync(file, 'more');
    expect(await readDuring(grow, true)).toBe(sha256(LARGE));
    await expect(readDuring(grow, false)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    await expect(readDuring(() => truncateSync(file, 10), true)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });
});
