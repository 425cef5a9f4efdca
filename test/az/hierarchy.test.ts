import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../support/files.js';
import { refusal, serve } from './gateway.js';
import { failure, serviceWith } from './support.js';

const UNSUPPORTED = refusal(400, 'FeatureNotYetSupportedForHierarchicalNamespaceAccounts');
const parentsOf = (name) => [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));

/** The Blob endpoint of an account with a hierarchical namespace, two entries a page. A directory's content is `null`. */
async function hierarchy(initial, { tellsItsKind = true } = {}) {
  const tree = new Map();
  const put = (name, content) => {
    for (const parent of parentsOf(name)) tree.set(parent, null);
    tree.set(name, content);
  };
  for (const [name, content] of Object.entries(initial)) put(name, content);
  const isFile = (name) => typeof tree.get(name) === 'string';
  const etag = (name) => `0x${Buffer.from(`${name}${tree.get(name)}`).toString('hex')}`;

  function list({ prefix = '', delimiter, marker = '0', maxresults }) {
    if (parentsOf(prefix).some(isFile)) return refusal(409, 'PathConflict');
    // The slash sorts before all else.
    const order = (name) => name.replaceAll('/', '\0');
    const names = [...tree.keys()]
      .filter((name) => name.startsWith(prefix) && !(delimiter && name.includes('/', prefix.length)))
      .sort((a, b) => (order(a) < order(b) ? -1 : 1));
    const end = Number(marker) + Math.min(2, maxresults);
    const items = names.slice(Number(marker), end).map((name) => {
      const properties = `<Properties><Etag>${etag(name)}</Etag><ResourceType>${isFile(name) ? 'file' : 'directory'}</ResourceType><Content-Length>${tree.get(name)?.length ?? 0}</Content-Length><Content-MD5 /></Properties>`;
      if (delimiter && !isFile(name)) return `<BlobPrefix><Name>${name}/</Name>${properties}</BlobPrefix>`;
      return `<Blob><Name>${name}</Name>${properties}<Metadata /></Blob>`;
    });
    const next = end < names.length ? `<NextMarker>${end}</NextMarker>` : '<NextMarker />';
    return {
      status: 200,
      body: `\ufeff<EnumerationResults><Blobs>${items.join('')}</Blobs>${next}</EnumerationResults>`,
    };
  }

  const { endpoint, requests } = await serve(({ method, path, query, headers, body }) => {
    const name = path.split('/').filter(Boolean).slice(2).join('/');
    if (query.restype === 'account')
      return tellsItsKind
        ? { status: 200, headers: { 'x-ms-is-hns-enabled': 'true' } }
        : refusal(403, 'AuthorizationFailure');
    if (query.comp === 'list') return list(query);
    if (query.comp || headers['x-ms-tags']) return UNSUPPORTED;
    if (method === 'PUT') {
      if (headers['if-none-match'] && tree.has(name)) return refusal(409, 'BlobAlreadyExists');
      if (tree.get(name) === null || parentsOf(name).some(isFile)) return refusal(409, 'PathConflict');
      put(name, headers['x-ms-meta-hdi_isfolder'] ? null : String(body));
      return { status: 201, headers: { etag: `"${etag(name)}"` } };
    }
    if (!tree.has(name)) return refusal(404, 'BlobNotFound');
    if (method === 'DELETE') {
      if ([...tree.keys()].some((other) => other.startsWith(`${name}/`))) return refusal(409, 'DirectoryIsNotEmpty');
      return { status: tree.delete(name) && 202 };
    }
    const content = tree.get(name) ?? '';
    const folder = !isFile(name) && { 'x-ms-meta-hdi_isfolder': 'true' };
    return {
      status: 200,
      headers: { etag: `"${etag(name)}"`, 'content-length': content.length, ...folder },
      body: content,
    };
  });
  return { fs: serviceWith({ endpoint, sas: 'sig=x' }), requests, stored: () => Object.fromEntries(tree) };
}

const TREE = { 'd/a/b/x': 'x', 'd/a.txt': 'text', 'd/a-1/y': 'y', 'd/empty': null };
const shown = (objects) => objects.map(({ path, type }) => path + (type === 'directory' ? '/' : '')).sort();
const ALL = ['a-1/', 'a-1/y', 'a.txt', 'a/', 'a/b/', 'a/b/x', 'empty/'];

describe('a hierarchical namespace', () => {
  it('shows each directory once, and never as a file', async () => {
    const { fs } = await hierarchy(TREE);
    expect(shown(await fs.list('az://lake/d', { recursive: true }))).toEqual(ALL);
    expect(shown(await fs.list('az://lake/d'))).toEqual(['a-1/', 'a.txt', 'a/', 'empty/']);
    expect(await fs.list('az://lake/d/empty/')).toEqual([]);
    for (const url of ['az://lake/d/empty', 'az://lake/d/empty/']) expect((await fs.stat(url)).type).toBe('directory');
    expect((await failure(fs.download('az://lake/d/empty'))).code).toBe('NOT_FOUND');
    expect(await fs.exists('az://lake/d/a.txt/x')).toBe(false);
  });

  it('never starts a listing in the middle, since its order is not ours', async () => {
    const { fs, requests } = await hierarchy(TREE);
    const page = await fs.list('az://lake/d', { recursive: true, after: 'a.txt' });
    expect(shown(page)).toEqual(expect.arrayContaining(['a/b/x', 'empty/']));
    const first = await fs.list('az://lake/d', { recursive: true, limit: 2 });
    expect(first.map(({ path }) => path)).toEqual(['a', 'a-1']);
    expect(requests.filter(({ query }) => query.startFrom)).toEqual([]);
  });

  it('moves a tree out with its empty directories, and leaves none behind', async () => {
    const { fs, stored } = await hierarchy(TREE);
    const dir = tempDir();
    await fs.move('az://lake/d', dir);
    expect(shown(await fs.list(dir, { recursive: true }))).toEqual(ALL);
    expect(stored()).toEqual({});
  });

  it('deletes each directory after those in it', async () => {
    const { fs, stored } = await hierarchy({ ...TREE, 'd/1/2/3/4/5': null, kept: '' });
    await fs.delete('az://lake/d', { recursive: true });
    expect(stored()).toEqual({ kept: '' });
  });

  it('keeps the directories of the files that a delete leaves', async () => {
    const { fs, stored } = await hierarchy(TREE);
    await fs.delete('az://lake/d', { recursive: true, match: '*.txt' });
    expect([stored()['d/a.txt'], stored()['d/a/b/x']]).toEqual([undefined, 'x']);
  });

  it('is made a mirror by a sync', async () => {
    const { fs, stored } = await hierarchy(TREE);
    const dir = tempDir();
    mkdirSync(join(dir, 'new/empty'), { recursive: true });
    writeFileSync(join(dir, 'a.txt'), 'now');
    await fs.sync(dir, 'az://lake/d', { delete: true });
    expect(stored()).toEqual({ d: null, 'd/a.txt': 'now', 'd/new': null, 'd/new/empty': null });
  });

  it('fails a sync that would put a file in the place of a directory, and deletes nothing', async () => {
    const { fs, stored } = await hierarchy(TREE);
    const [dir, before] = [tempDir(), stored()];
    writeFileSync(join(dir, 'a'), 'now');
    expect((await failure(fs.sync(dir, 'az://lake/d', { delete: true }))).code).toBe('ALREADY_EXISTS');
    expect(stored()).toEqual(before);
  });

  it('makes a directory, and not in the place of a file', async () => {
    const { fs, stored } = await hierarchy({ file: '' });
    for (const _ of [1, 2]) await fs.create('az://lake/a/b/', { directory: true });
    expect((await failure(fs.create('az://lake/file/', { directory: true }))).code).toBe('ALREADY_EXISTS');
    expect(stored()).toEqual({ file: '', a: null, 'a/b': null });
  });

  it.each([true, false])(
    'refuses a doubled slash, which would name another file (the account tells its kind: %s)',
    async (tellsItsKind) => {
      const { fs, stored } = await hierarchy({ 'a/b': 'kept' }, { tellsItsKind });
      const url = 'az://lake/a//b';
      for (const call of [fs.upload(url, 'x'), fs.download(url), fs.delete(url)].map(failure))
        expect((await call).code).toBe('INVALID_ARGUMENT');
      expect(stored()['a/b']).toBe('kept');
    },
  );

  it("refuses tags that are asked for, and copies without a source's", async () => {
    const { fs, stored } = await hierarchy({});
    const tags = { keep: 'yes' };
    expect(await failure(fs.upload('az://lake/a', 'x', { tags }))).toMatchObject({
      code: 'UNSUPPORTED',
      option: 'tags',
    });
    await fs.upload('mem://localhost/b', 'x', { tags });
    await fs.copy('mem://localhost/b', 'az://lake/b');
    expect(stored()).toEqual({ b: 'x' });
  });
});

describe('a listing', () => {
  const listing = async (body) => {
    const { endpoint } = await serve(() => ({ status: 200, body }));
    return serviceWith({ endpoint }, { retries: 0 }).list('az://flat/');
  };
  const blob = (name) =>
    `<Blob>${name}<Properties><Etag>0x1</Etag><Content-Length>1</Content-Length></Properties></Blob>`;

  it('has the exact names, also those that XML cannot hold', async () => {
    const blobs = ['<Name> a&amp;lt;&#x41;&#66;%41 </Name>', '<Name Encoded="true">b%EF%BF%BF</Name>']
      .map(blob)
      .join('');
    const objects = await listing(`<EnumerationResults><Blobs>${blobs}</Blobs><NextMarker/></EnumerationResults>`);
    expect(objects.map(({ path }) => path)).toEqual([' a&lt;AB%41 ', 'b\uffff']);
  });

  it.each(['', '<html></html>', `<EnumerationResults><Blobs>${blob('<Name>a</Name>')}`])(
    'is an error if the reply is %j',
    async (body) => {
      expect((await failure(listing(body))).code).toBe('UNAVAILABLE');
    },
  );
});
