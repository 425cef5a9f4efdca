import assert from 'node:assert/strict';
import { check, lacking, listing } from './case.js';
import { assertBytes, collect, pathsOf, rejects } from './helpers.js';

const TREE = { 'c.txt': '1', 'b/z': '22', 'b/d/y.txt': '333', 'b.txt': '4444', a: '55555' };

export const listCases = [
  check('lists children alone, sorted by path', [listing], async (store) => {
    await store.put(TREE);
    const listed = await store.fs.list(store.url);
    assert.deepEqual(
      Array.from(listed, ({ path, name, type, size }) => [path, name, type, size]),
      [
        ['a', 'a', 'file', 5],
        ['b', 'b', 'directory', undefined],
        ['b.txt', 'b.txt', 'file', 4],
        ['c.txt', 'c.txt', 'file', 1],
      ],
    );
  }),

  check('lists a directory alike with and without its slash', [listing], async (store) => {
    await store.put(TREE);
    for (const path of ['b', 'b/']) {
      assert.deepEqual(pathsOf(await store.fs.list(store.at(path))), ['d', 'z']);
      const { type, name, url } = await store.fs.stat(store.at(path));
      assert.deepEqual([type, name, url.at(-1)], ['directory', 'b', '/']);
    }
  }),

  check('lists a whole tree', [listing], async (store) => {
    await store.put(TREE);
    const listed = await store.fs.list(store.url, { recursive: true });
    assert.deepEqual(pathsOf(listed), ['a', 'b', 'b.txt', 'b/d', 'b/d/y.txt', 'b/z', 'c.txt']);
    for (const { url, type, size } of listed) {
      const found = await store.fs.stat(url);
      assert.deepEqual([found.url, found.type, found.size], [url, type, size]);
    }
  }),

  check('lists a file as itself', [], async (store) => {
    await store.put({ 'd/a': 'x', 'd/ab': 'y' });
    assert.deepEqual(pathsOf(await store.fs.list(store.at('d/a'))), ['a']);
  }),

  check('lists a window of the sorted entries', [listing], async (store) => {
    await store.put(TREE);
    assert.deepEqual(pathsOf(await store.fs.list(store.url, { offset: 1, limit: 2 })), ['b', 'b.txt']);
    const deep = await store.fs.list(store.url, { recursive: true, offset: 2, limit: 3 });
    assert.deepEqual(pathsOf(deep), ['b.txt', 'b/d', 'b/d/y.txt']);
    assert.deepEqual(pathsOf(await store.fs.list(store.url, { offset: 4 })), []);
  }),

  check('looks inside a directory that a matcher rejects', [listing], async (store) => {
    await store.put(TREE);
    const listed = await store.fs.list(store.url, { recursive: true, match: ({ name }) => name.endsWith('.txt') });
    assert.deepEqual(pathsOf(listed), ['b.txt', 'b/d/y.txt', 'c.txt']);
  }),

  check('walks each directory before its content, and opens what is asked for', [listing], async (store) => {
    await store.put(TREE);
    const seen: string[] = [];
    for await (const entry of store.fs.walk(store.url)) {
      const parent = entry.path.split('/').slice(0, -1).join('/');
      assert.ok(parent === '' || seen.includes(parent), `"${entry.path}" came before its directory`);
      seen.push(entry.path);
      if (entry.path === 'b/z') assertBytes(await collect(await entry.open()), '22');
    }
    assert.deepEqual(seen.sort(), ['a', 'b', 'b.txt', 'b/d', 'b/d/y.txt', 'b/z', 'c.txt']);
  }),

  check('sees a new file at once', [listing], async (store) => {
    await store.put({ a: '1' });
    assert.deepEqual(pathsOf(await store.fs.list(store.url)), ['a']);
    await store.put({ b: '2' });
    assert.deepEqual(pathsOf(await store.fs.list(store.url)), ['a', 'b']);
  }),

  check('refuses to list where it cannot', [lacking(listing, 'listings')], async (store) => {
    await store.put({ 'd/a': 'x' });
    await rejects(store.fs.list(store.at('d/')), 'UNSUPPORTED');
  }),
];
