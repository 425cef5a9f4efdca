import { expect, it } from 'vitest';
import { createGsManager } from '../../managers/gs/manager.js';
import { stagingName } from '../../src/core/staging-name.js';
import { driven } from '../buckets/support.js';
import { setUp } from './support.js';

async function open(settings = {}) {
  const context = await setUp(settings);
  const options = { endpoint: context.server.endpoint };
  return { ...driven(createGsManager(options), 'gs://bucket/', options), ...context };
}

it('hides and discards only its own parts under their prefix', async () => {
  const { fs, put, manager, at, call, list, names } = await open();
  const stem = `.afs-parts/${stagingName('a')}`;
  put(`${stem}.0-1`, 'part');
  expect([await list(), await fs.list('gs://bucket/')]).toEqual([[], []]);
  const foreign = [`${stem}.txt`, '.afs-parts/notes'];
  for (const name of foreign) put(name, 'mine');
  expect((await list()).map(({ path }) => path)).toEqual(foreign);
  expect(await fs.list('gs://bucket/')).toMatchObject([{ name: '.afs-parts', type: 'directory' }]);
  await manager.discardStaged([at('a')], call);
  expect(names()).toEqual(foreign);
});

it('looks past many parts in two requests', async () => {
  const { fs, put, sent } = await open();
  for (let number = 1; number <= 50; number++) put(`.afs-parts/${stagingName('a')}.0-${number}`, 'part');
  await fs.stat('gs://bucket/');
  expect(sent('list')).toHaveLength(2);
});

it.each([
  [{}, 'UNAVAILABLE'],
  [{ items: [{ name: 'other', generation: '1' }] }, 'CORRUPT'],
])('does not take %j for a page of a listing', async (json, code) => {
  const { server, list } = await open();
  server.fault('list', { rewrite: () => ({ json }) });
  await expect(list('dir/')).rejects.toMatchObject({ code });
});

it('keeps the time that an object shows when its mode is set, and drops the time of rclone with ours', async () => {
  const { put, manager, at, call, object } = await open();
  put('a', 'x').created = new Date(1e12);
  await manager.setAttributes(at('a'), { ...call, attributes: { mode: 0o600 } });
  expect(await manager.stat(at('a'), call)).toMatchObject({ mode: 0o600, modified: new Date(1e12) });
  put('b', 'x', { metadata: { 'goog-reserved-file-mtime': '5', mtime: '1970-01-01T00:00:05.5Z' } });
  await manager.setAttributes(at('b'), { ...call, attributes: { modified: new Date(9000) } });
  expect(object('b').fields.metadata).toEqual({ 'goog-reserved-file-mtime': '9' });
});
