import assert from 'node:assert/strict';
import { hasCode } from '../../src/core/errors.js';
import { whyUnusable } from '../../src/core/windows-paths.js';
import { type Case, check, deleting, listing, type Need, need, prefixes } from './case.js';
import { assertBytes, rejects } from './helpers.js';

const exactNames = need((can) => !can.foldsNames, 'the store folds the case or Unicode form of names');

/** Each name's file holds the name, so that two names that meet in one file are found out. */
function keepsNames(what: string, all: readonly string[], needs: readonly Need[] = []): Case {
  return check(`keeps names with ${what}`, needs, async (store) => {
    const { fs, can } = store;
    const refused = all.filter((name) => can.windowsNames && whyUnusable(name));
    for (const name of refused) await rejects(fs.upload(store.at(`in/${name}`), name), 'INVALID_ARGUMENT');
    const names = all.filter((name) => !refused.includes(name));
    const urls: string[] = [];
    for (const name of names) {
      const written = await fs.upload(store.at(`in/${name}`), name);
      assert.equal(written.name, name.split('/').at(-1));
      urls.push(written.url);
    }
    for (const [index, name] of names.entries()) {
      assertBytes(await fs.download(urls[index] as string), name);
      await fs.copy(store.at(`in/${name}`), store.at(`out/${name}`));
    }
    const under = (directory: string) => Object.fromEntries(names.map((name) => [`${directory}/${name}`, name]));
    await store.holds({ ...under('in'), ...under('out') });
    if (can.directories !== 'none') {
      for (const { type, url, path } of await fs.list(store.at('out/'), { recursive: true })) {
        if (type === 'file') assertBytes(await fs.download(url), path);
      }
    }
    if (!can.delete) return;
    for (const url of urls) await fs.delete(url);
    await store.holds(under('out'));
  });
}

export const nameCases = [
  keepsNames('the delimiters of a URL', ['a #1', 'a?b', 'x:y@z', 'k=v&w', 'a;b,c', 'd #?/e']),
  keepsNames('percent and plus signs', ['100%25', '100%', 'a%2Fb', 'a+b', 'a b', 'a%20b']),
  keepsNames('what a shell would expand', ['-rf', "it's", '"quoted"', '$(x) `y`', '*', '[a]{b,c}', '~', '<a&b>']),
  keepsNames('dots and spaces at their ends', ['.hidden', '..a', ' lead', 'trail ']),
  check('keeps a name that ends in a dot, or refuses it', [], async (store) => {
    await store.put({ a: 'plain' });
    const isKept = await store.fs.upload(store.at('a..'), 'dotted').catch((error) => {
      if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
    });
    await store.holds({ a: 'plain', ...(isKept && { 'a..': 'dotted' }) });
  }),
  keepsNames('letters of any script', ['Öl', '日本語', '🙂', 'שלום']),
  keepsNames('either Unicode form and either case', ['caf\u00e9', 'cafe\u0301', 'name', 'NAME'], [exactNames]),
  keepsNames('the names of built-in properties', ['__proto__', 'constructor']),
  keepsNames('250 bytes', ['n'.repeat(250)]),

  check('keeps a doubled slash in a key', [prefixes], async (store) => {
    await store.fs.upload(store.at('a//b'), 'two');
    await store.fs.upload(store.at('a/b'), 'one');
    await store.holds({ 'a//b': 'two', 'a/b': 'one' });
  }),

  check('never takes a name for the start of another', [listing, deleting], async (store) => {
    const siblings = { 'foo.txt': 'a', 'foo2/x': 'b', 'bar.txt': 'c', 'bar2/x': 'd' };
    await store.put({ ...siblings, foo: 'file', 'bar/x': 'inside' });
    assert.equal(await store.fs.exists(store.at('fo')), false);
    await store.fs.copy(store.at('foo'), store.at('out/foo'));
    await store.fs.copy(store.at('bar'), store.at('out/bar'));
    await store.fs.delete(store.at('foo'), { recursive: true });
    await store.fs.delete(store.at('bar'), { recursive: true });
    await store.holds({ ...siblings, 'out/foo': 'file', 'out/bar/x': 'inside' });
  }),
];
