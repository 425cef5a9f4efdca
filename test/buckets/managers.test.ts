import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { describeBuckets } from './support.js';

describeBuckets((scheme, open) => {
  it('treats a key that ends in a slash and holds bytes as a file', async () => {
    const { manager, call, at, put, list } = await open();
    const { version } = await put('page/', 'html');
    await put('marker/', '');
    const file = { type: 'file', size: 4, version };
    expect(await list()).toMatchObject([
      { path: 'marker/', type: 'directory' },
      { path: 'page/', ...file },
    ]);
    expect(await list('page/')).toMatchObject([{ path: '', ...file }]);
    expect(await manager.stat(at('marker/'), call)).toMatchObject({ type: 'directory' });
    const entry = await manager.stat(at('page/'), call);
    expect(entry).toMatchObject(file);
    await manager.copy({ at: at('page/'), entry, options: call.options }, at('copy/'), call);
    expect(await text((await manager.read(at('copy/'), { ...call, transfer: {} })).body)).toBe('html');
    expect(await manager.delete([{ at: at('page/'), type: 'file', version }], call)).toEqual([]);
    expect((await list()).map(({ path }) => path)).toEqual(['copy/', 'marker/']);
  });

  it('neither replaces nor deletes such a key for the directory of its name', async () => {
    const { manager, call, at, put, list } = await open();
    await put('page/', 'html');
    await put('marker/', '');
    await manager.mkdir(at('page/'), { ...call, attributes: { metadata: { a: 'b' } } });
    const targets = ['page', 'page/', 'marker', 'missing'].map((key) => ({ at: at(key), type: 'directory' }));
    expect(await manager.delete(targets, call)).toEqual([]);
    expect(await list()).toMatchObject([{ path: 'page/', size: 4 }]);
  });

  if (scheme === 's3') {
    it('keeps a stamp through every way of writing, apart from the metadata', async () => {
      const { manager, call, at, put } = await open();
      const stamped = (stamp) => ({ ...call, stamp });
      await put('first', 'x', { stamp: 'first' });
      await put('short', 'x', { stamp: 'short' });
      const entry = await put('rich', 'x', { stamp: 'rich', attributes: { metadata: { a: 'b' } } });
      await manager.copy({ at: at('rich'), entry, options: call.options }, at('copy'), stamped('copy'));
      await manager.copy({ at: at('rich'), entry, options: call.options }, at('bare'), call);
      const upload = await manager.startUpload(at('parts'), stamped('parts'));
      await upload.put({ number: 1, offset: 0, last: true, data: Buffer.from('x') }, call);
      await upload.commit(call);
      for (const key of ['first', 'short', 'rich', 'copy', 'parts']) {
        const expected = { stamp: key, metadata: key === 'rich' ? { a: 'b' } : undefined };
        expect(await manager.stat(at(key), call)).toMatchObject(expected);
        const reply = await manager.read(at(key), { ...call, transfer: {} });
        expect([reply.entry, await text(reply.body)]).toMatchObject([expected, 'x']);
      }
      expect((await manager.stat(at('bare'), call)).stamp).toBeUndefined();
    });

    it('drops a stamp that the metadata leaves no room for', async () => {
      const { manager, call, at, put } = await open();
      const metadata = { a: 'x'.repeat(2040) };
      await put('full', 'x', { stamp: 'stamp', attributes: { metadata } });
      const entry = await manager.stat(at('full'), call);
      expect([entry.metadata, entry.stamp]).toEqual([metadata, undefined]);
    });
  } else {
    it('rewrites a marker only to change its attributes', async () => {
      const { manager, call, at, put } = await open();
      const attributes = { mode: 0o750, modified: new Date(1_500_000_000_500) };
      const { version: ifVersion } = await put('d/', '', { attributes });
      await manager.mkdir(at('d/'), { ...call, attributes });
      await manager.mkdir(at('d/'), call);
      await put('d/', '', { attributes, ifVersion });
      await manager.mkdir(at('d/'), { ...call, attributes: { mode: 0o700 } });
      expect(await manager.stat(at('d/'), call)).toMatchObject({ type: 'directory', mode: 0o700 });
    });
  }
});
