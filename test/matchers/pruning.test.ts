import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { and, basic, glob, ignore, ignoreTree, not, or } from '../../matchers/index.js';

const PAGE = 10;

/** A read-only store that notes the path of each list request. */
function countingStore(directories, files) {
  const keys = Object.keys(files).sort();
  const requests = [];
  const describeFile = (key) => ({ type: 'file', size: files[key].length });
  const fs = createService();
  fs.register('counted', () => ({
    capabilities: { directories },
    async stat(at) {
      if (at.path in files) return describeFile(at.path);
      return { type: 'directory' };
    },
    async read(at) {
      const body = (async function* () {
        yield Buffer.from(files[at.path]);
      })();
      return { entry: describeFile(at.path), body, offset: 0, ranged: false };
    },
    async list(at, { deep, cursor, after }) {
      requests.push(at.prefix);
      const inside = keys.filter((key) => key.startsWith(at.prefix)).map((key) => key.slice(at.prefix.length));
      const isFlat = deep && directories === 'prefixes';
      const paths = isFlat ? inside : [...new Set(inside.map((path) => path.replace(/\/.*/, '/')))];
      const rest = paths.filter((path) => path > (cursor ?? after ?? ''));
      const entries = rest
        .slice(0, PAGE)
        .map((path) =>
          path.endsWith('/')
            ? { type: 'directory', path: directories === 'real' ? path.slice(0, -1) : path }
            : { ...describeFile(at.prefix + path), path },
        );
      return { entries, cursor: rest.length > PAGE ? rest[PAGE - 1] : undefined };
    },
  }));
  return { fs, requests };
}

const many = (directory) => Array.from({ length: 20 * PAGE }, (_, i) => [`${directory}/${i}`, '']);
const files = {
  ...Object.fromEntries([...many('2025/12'), ...many('app/modules')]),
  '2026/01/a': '',
  '2026/02/b': '',
  '2026/010/c': '',
  'app/.gitignore': 'modules/',
  'app/z': '',
};
const ROOT = 'counted://host/';

async function listed(fs, match) {
  const objects = await fs.list(ROOT, { recursive: true, match });
  return objects.flatMap(({ type, path }) => (type === 'file' ? [path] : []));
}

describe('pruning in a bucket', () => {
  it.each([
    ['2026/01/**', ['2026/01/a'], ['2026/01/']],
    [or('2026/02/*', basic({ prefix: '2026/01/' })), ['2026/01/a', '2026/02/b'], ['2026/01/', '2026/02/']],
    [and('2026/**', glob(['{2025,2026}/02/**', '!c'])), ['2026/02/b'], ['2026/02/']],
  ])('lists the roots alone (%#)', async (match, paths, prefixes) => {
    const { fs, requests } = countingStore('prefixes', files);
    expect(await listed(fs, match)).toEqual(paths);
    expect(requests).toEqual(prefixes);
  });

  it.each([ignore('2025\nmodules'), not(or('2025/', '**/modules/**'))])(
    'jumps over what is left out (%#)',
    async (match) => {
      const { fs, requests } = countingStore('prefixes', files);
      expect(await listed(fs, match)).toEqual(['2026/01/a', '2026/010/c', '2026/02/b', 'app/.gitignore', 'app/z']);
      expect(requests).toHaveLength(3);
    },
  );
});

describe('pruning among real directories', () => {
  it.each([
    ['2026/01/**', ['', '2026/', '2026/01/']],
    [ignore('20*\nmodules'), ['', 'app/']],
  ])('enters no directory that cannot match (%#)', async (match, entered) => {
    const { fs, requests } = countingStore('real', files);
    await listed(fs, match);
    expect(requests.sort()).toEqual(entered);
  });
});

it.each(['real', 'prefixes'])('looks for nested rules in no ignored directory (%s)', async (directories) => {
  const { fs, requests } = countingStore(directories, files);
  const match = await ignoreTree(fs, ROOT, { rules: '20*' });
  expect(requests).toEqual(['', 'app/']);
  expect(await listed(fs, match)).toEqual(['app/.gitignore', 'app/z']);
});
