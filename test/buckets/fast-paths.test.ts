import { buffer } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { Cursors } from '../../src/service/list/cursors.js';
import { noise, sha256 } from '../support/files.js';
import { describeBuckets } from './support.js';

describeBuckets((_scheme, open) => {
  it('lends a range only to a call that borrows, and only over the network', async ({ task }) => {
    const { manager, call, at } = await open();
    const data = noise(900_000);
    const { version } = await manager.write(at('file'), data, call);
    for (const borrows of [true, false]) {
      const range = { start: 1000, end: 800_000 };
      const { body } = await manager.read(at('file'), { ...call, range, version, borrows, transfer: {} });
      expect('giveBack' in body).toBe(borrows && !task.suite?.name.includes('faker'));
      expect(sha256(await buffer(body))).toBe(sha256(data.subarray(range.start, range.end)));
    }
  });

  it('gives several cursors the listing that it gives one', async () => {
    const { manager, call, at, put, list } = await open();
    for (let index = 0; index < 120; index++) await put(`d/é +${sha256(String(index)).slice(0, 6)}`, '');
    const [paths, starts] = [[], []];
    const fetch = (query) => {
      if (query.after) starts.push(query.after);
      return manager.list(at('d/'), { ...call, ...query, deep: true, limit: 5 });
    };
    for await (const page of new Cursors(fetch).pages()) paths.push(...page.map(({ path }) => path));
    expect(paths).toEqual((await list('d/')).map(({ path }) => path));
    expect(starts.length).toBeGreaterThan(0);
  });
});
