import assert from 'node:assert/strict';
import { check, deleting, lacking, links, listing } from './case.js';
import { assertBytes, pathsOf, rejects } from './helpers.js';
import type { Store } from './store.js';

async function link(store: Store, path: string, linkTarget: string): Promise<void> {
  await store.fs.create(store.at(path), { linkTarget });
}

async function assertLink(store: Store, path: string, target: string): Promise<void> {
  const { type, linkTarget } = await store.fs.stat(store.at(path));
  assert.deepEqual({ type, linkTarget }, { type: 'symlink', linkTarget: target });
}

export const linkCases = [
  check('describes a link itself, and reads through it', [links], async (store) => {
    await store.put({ 'd/a': 'content' });
    await link(store, 'l', 'd/a');
    await assertLink(store, 'l', 'd/a');
    const { type, size } = await store.fs.stat(store.at('l'), { followSymlinks: true });
    assert.deepEqual([type, size], ['file', 7]);
    assertBytes(await store.fs.download(store.at('l')), 'content');
  }),

  check('has a link that leads nowhere, but cannot read it', [links], async (store) => {
    await link(store, 'l', 'missing');
    assert.equal(await store.fs.exists(store.at('l')), true);
    await rejects(store.fs.download(store.at('l')), 'NOT_FOUND');
  }),

  check('does not walk through a link', [links, listing], async (store) => {
    await store.put({ 'a/b/x': 'content' });
    await link(store, 'a/b/up', '..');
    const listed = await store.fs.list(store.url, { recursive: true });
    assert.deepEqual(pathsOf(listed), ['a', 'a/b', 'a/b/up', 'a/b/x']);
    assert.equal(listed[2]?.linkTarget, '..');
  }),

  check('copies links as links, the same each time', [links, listing], async (store) => {
    await store.put({ 'src/a': 'content' });
    await link(store, 'src/l', 'a');
    await link(store, 'src/dangling', 'missing');
    await store.fs.copy(store.at('src'), store.at('dst'));
    await store.fs.copy(store.at('src'), store.at('dst'));
    await assertLink(store, 'dst/l', 'a');
    await assertLink(store, 'dst/dangling', 'missing');
    await store.holds({ 'src/a': 'content', 'dst/a': 'content' });
  }),

  check('copies what a link points to when told to follow', [links, listing], async (store) => {
    await store.put({ 'src/a': 'content' });
    await link(store, 'src/l', 'a');
    await store.fs.copy(store.at('src'), store.at('dst'), { followSymlinks: true });
    await store.holds({ 'src/a': 'content', 'dst/a': 'content', 'dst/l': 'content' });
  }),

  check('moves a link, not what it points to', [links, deleting], async (store) => {
    await store.put({ a: 'content' });
    await link(store, 'l', 'a');
    await store.fs.move(store.at('l'), store.at('m'));
    await assertLink(store, 'm', 'a');
    assert.equal(await store.fs.exists(store.at('l')), false);
    await store.holds({ a: 'content' });
  }),

  check('replaces a link, not what it points to', [links], async (store) => {
    await store.put({ a: 'kept' });
    await link(store, 'l', 'a');
    await store.fs.upload(store.at('l'), 'new');
    await store.holds({ a: 'kept', l: 'new' });
  }),

  check('deletes a link, not what it points to', [links, listing, deleting], async (store) => {
    await store.put({ 'd/a': 'kept' });
    await link(store, 'l', 'd');
    await link(store, 'bin/file', '../d/a');
    await link(store, 'bin/directory', '../d');
    await store.fs.delete(store.at('l'), { recursive: true });
    await store.fs.delete(store.at('bin'), { recursive: true });
    assert.deepEqual(pathsOf(await store.fs.list(store.url)), ['d']);
    await store.holds({ 'd/a': 'kept' });
  }),

  check('refuses a link where it has none', [lacking(links, 'symbolic links')], async (store) => {
    await rejects(link(store, 'l', 'a'), 'UNSUPPORTED');
    await store.holds({});
  }),
];
