import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { chaos, createAssets, sweep } from '../../faker/index.js';
import { StorageError } from '../../index.js';
import { sha256 } from '../support/files.js';
import { ROOTS, small, textsOf } from './support.js';

const OLD = 'old';
const LARGE = 'three parts of sixteen bytes, or nearly';
const TREE = { a: 'short', 'd/b': LARGE, 'd/e/empty': '' };
const LISTABLE = ['file', 's3', 'gs', 'scp'];

/** Each way to fail, by what the service can know of the outcome. */
const FAULTS = {
  // The retries hide it, so the operation must succeed.
  passing: ['error', 'truncate', 'lost-reply'].map((effect) => ({ effect, times: 1 })),
  crowded: ['stall', 'throttle'].map((effect) => ({ effect, times: 1 })),
  // Nothing reaches the store.
  lasting: [{}, { effect: 'truncate' }],
  // The change is made, and the service is never told.
  unanswered: [{ effect: 'lost-reply' }],
};

const HARD = ['lasting', 'unanswered'];

const create = () => small({ chunkSize: 16, retries: 1 });
const textAt = (fs, url) =>
  fs.download(url).then(String, (error) => (error.code === 'NOT_FOUND' ? undefined : Promise.reject(error)));

/** Sweeps with each kind of fault. `check` is told whether a failure may have taken effect. */
async function prove({ check, ...scenario }, kinds = Object.keys(FAULTS)) {
  for (const kind of kinds) {
    const { runs } = await sweep({
      create,
      ...scenario,
      faults: FAULTS[kind],
      check(fs, outcome) {
        assert.ok(outcome.ok || outcome.error instanceof StorageError, outcome.error);
        assert.ok(outcome.ok || HARD.includes(kind), 'a single fault was not retried');
        assert.deepEqual(fs.pendingUploads, []);
        return check(fs, outcome, kind === 'unanswered');
      },
    });
    expect(runs).toBeGreaterThan(0);
  }
}

function assertWritten(actual, before, wanted, { ok }, inDoubt) {
  const allowed = ok ? [wanted] : inDoubt ? [before, wanted] : [before];
  assert.ok(allowed.includes(actual), `it holds ${actual}`);
}

async function assertOnly(fs, root, names) {
  if (root.startsWith('http') || !(await fs.exists(root))) return;
  const strays = (await fs.list(root, { recursive: true })).filter(({ path }) => !names.includes(path));
  assert.deepEqual(strays, []);
}

describe.each(Object.entries(ROOTS))('upload to %s', (store, root) => {
  const url = `${root}f`;
  it.each([
    ['one request', 'new', () => 'new'],
    ['parts', LARGE, () => LARGE],
    ['a stream', LARGE, () => Readable.from([...LARGE])],
  ])('in %s replaces the file whole, or changes nothing', (how, text, data) =>
    prove(
      {
        setup: (fs) => fs.upload(url, OLD),
        run: (fs) => fs.upload(url, data()),
        async check(fs, outcome, inDoubt) {
          assertWritten(await textAt(fs, url), OLD, text, outcome, inDoubt);
          await assertOnly(fs, root, ['f']);
        },
      },
      // One PUT cannot be repeated from a stream that has been read.
      store === 'http' && how === 'a stream' ? HARD : undefined,
    ),
  );

  it.skipIf(store === 'http').each(['new', LARGE])(
    'with ifAbsent knows its own write of "%s", and leaves no parent',
    (text) =>
      prove({
        run: (fs) => fs.upload(`${root}d/f`, text, { ifAbsent: true }),
        async check(fs, outcome, inDoubt) {
          const actual = await textAt(fs, `${root}d/f`);
          assertWritten(actual, undefined, text, outcome, inDoubt);
          await assertOnly(fs, root, actual ? ['d', 'd/f'] : []);
        },
      }),
  );
});

const ROUTES = [...LISTABLE.map((store) => [store, store]), ['file', 's3'], ['s3', 'file'], ['scp', 'gs']];

describe.each([...ROUTES, ['http', 'file'], ['s3', 'http']])('a file from %s to %s', (source, dest) => {
  const [from, to] = [`${ROOTS[source]}in/f`, `${ROOTS[dest]}out/f`];
  const setup = (fs) => Promise.all([fs.upload(from, LARGE), fs.upload(to, OLD)]);

  it('is copied whole, or not at all', () =>
    prove({
      setup,
      run: (fs) => fs.copy(from, to),
      async check(fs, outcome, inDoubt) {
        assertWritten(await textAt(fs, to), OLD, LARGE, outcome, inDoubt);
        assert.equal(await textAt(fs, from), LARGE);
        await assertOnly(fs, `${ROOTS[dest]}out/`, ['f']);
      },
    }));

  it('is deleted by a move only once its copy is whole', () =>
    prove({
      setup,
      run: (fs) => fs.move(from, to),
      async check(fs, { ok }) {
        const state = [await textAt(fs, from), await textAt(fs, to)].join('|');
        assert.ok([`|${LARGE}`, ...(ok ? [] : [`${LARGE}|${OLD}`, `${LARGE}|${LARGE}`])].includes(state), state);
        await assertOnly(fs, `${ROOTS[dest]}out/`, ['f']);
      },
    }));

  it('is never spliced, nor lost, when it is replaced during a move', async () => {
    const NEWER = LARGE.toUpperCase();
    const { runs } = await sweep({
      create,
      setup,
      faults: [{ effect: 'replace', data: NEWER, times: 1 }],
      run: (fs) => fs.move(from, to, { modify: (body) => body }),
      async check(fs, { ok }) {
        const wasReplaced = fs.calls.some(({ fault }) => fault);
        const [left, copied] = [await textAt(fs, from), await textAt(fs, to)];
        assert.ok([OLD, LARGE, NEWER].includes(copied), copied);
        assert.equal(ok ? copied : left, wasReplaced ? NEWER : LARGE);
      },
    });
    expect(runs).toBeGreaterThan(0);
  });

  it('never arrives with a byte that was read wrong, given a checksum', async () => {
    const { runs } = await sweep({
      create,
      setup,
      faults: [{ effect: 'corrupt' }],
      run: (fs) => fs.copy(from, to, { checksum: `sha256:${sha256(LARGE)}` }),
      async check(fs, outcome) {
        const isUnchecked =
          !['s3', 'gs'].includes(dest) && fs.calls.some((call) => call.fault && call.operation === 'write');
        if (!isUnchecked) assertWritten(await textAt(fs, to), OLD, LARGE, outcome, false);
      },
    });
    expect(runs).toBeGreaterThan(0);
  });
});

describe.each([
  ['file', 'file'],
  ['s3', 's3'],
  ['s3', 'file'],
  ['scp', 'gs'],
])('a tree from %s to %s', (source, dest) => {
  const [from, to] = [`${ROOTS[source]}in/`, `${ROOTS[dest]}out/`];
  const BEFORE = { a: OLD, extra: 'extra' };

  function scenario(method, before, options) {
    const after = { ...(options.delete ? {} : before), ...TREE };
    return {
      async setup(fs) {
        await createAssets(fs, from, TREE);
        await createAssets(fs, to, before);
      },
      run: (fs) => fs[method](from, to, options),
      async check(fs, { ok }) {
        const [left, copied] = [await textsOf(fs, from), await textsOf(fs, to)];
        if (ok) return assert.deepEqual([left, copied], [method === 'move' ? {} : TREE, after]);
        for (const [path, text] of Object.entries(copied)) assert.ok([TREE[path], before[path]].includes(text), path);
        for (const [path, text] of Object.entries(TREE)) {
          assert.equal(left[path] ?? (method === 'move' ? copied[path] : undefined), text, `${path} is lost`);
        }
        const isWhole = Object.keys(TREE).every((path) => copied[path] === TREE[path]);
        if (!isWhole) for (const path of Object.keys(before)) assert.ok(path in copied, `${path} was deleted early`);
      },
    };
  }

  it('is merged by a move that goes on past failures, and no file is lost', () =>
    prove(scenario('move', BEFORE, { continueOnError: true }), HARD));
  it('is moved to a new name, and no file is lost', () => prove(scenario('move', {}, {}), ['passing', 'lasting']));
  it('is synced, and nothing is deleted until all is copied', () =>
    prove(scenario('sync', BEFORE, { delete: true }), HARD));

  it.each(['copy', 'move'])('comes through a %s under chaos', async (method) => {
    const { hits } = await chaos({
      create: () => small({ retries: 3 }),
      ...scenario(method, BEFORE, {}),
      seed: 1,
      runs: 8,
      rate: 0.3,
    });
    expect(hits).toBeGreaterThan(0);
  });
});

// At these part sizes each rewrite has several parts, and no more than that needs.
describe.each([
  ['s3://bucket/data/', 'a.zip', 'zip', 224],
  ['/data/', 'a.tar.gz', 'tar', 128],
])('an archive in %s named %s', (root, name, format, minPartSize) => {
  const [file, inside] = [root + name, `${root}${name}/${format}://localhost/`];
  const create = () => small({ minPartSize, retries: 2 });
  const setup = async (fs) => {
    await createAssets(fs, inside, TREE);
    await createAssets(fs, 'gs://bucket/new/', { n: 'new' });
  };
  const { a: _, ...withoutA } = TREE;

  it.each([
    ['an upload', (fs) => fs.upload(`${inside}a`, 'new'), { ...TREE, a: 'new' }],
    ['a delete', (fs) => fs.delete(`${inside}a`), withoutA],
    ['a rename', (fs) => fs.move(`${inside}a`, `${inside}z`), { ...withoutA, z: TREE.a }],
    ['a copy into it', (fs) => fs.copy('gs://bucket/new/', inside), { ...TREE, n: 'new' }],
  ])('is rewritten whole by %s, or stays as it was', (_name, run, edited) =>
    prove({
      create,
      setup,
      run,
      async check(fs, outcome, inDoubt) {
        const texts = (files) => JSON.stringify(Object.entries(files).sort());
        assertWritten(texts(await textsOf(fs, inside)), texts(TREE), texts(edited), outcome, inDoubt);
        await assertOnly(fs, root, [name]);
      },
    }),
  );

  it.each([
    ['into it', 'gs://bucket/new/', inside, { n: 'new' }],
    ['out of it', inside, 'gs://bucket/out/', TREE],
  ])('loses no file that is moved %s', (_name, from, to, files) =>
    prove({
      create,
      setup,
      run: (fs) => fs.move(from, to),
      async check(fs, { ok }) {
        const [left, copied] = [await textsOf(fs, from), await textsOf(fs, to)];
        expect({ ...(ok ? {} : left), ...copied }).toMatchObject(files);
        if (ok) assert.deepEqual(left, {});
      },
    }),
  );

  it('keeps what another writer stores while it is being edited', async () => {
    const other = small();
    await createAssets(other, inside, { theirs: 'theirs' });
    const { runs } = await sweep({
      setup,
      faults: [{ effect: 'replace', data: await other.download(file), times: 1 }],
      run: (fs) => fs.upload(`${inside}n`, 'new'),
      check: async (fs) => !fs.calls.some(({ fault }) => fault) || fs.exists(`${inside}theirs`),
    });
    expect(runs).toBeGreaterThan(0);
  });

  it('is unpacked right or not at all, whichever read is cut short', async () => {
    const { runs } = await sweep({
      create,
      setup,
      faults: [{}, { effect: 'truncate' }, { effect: 'truncate', times: 1 }],
      run: (fs) => fs.copy(file, '/out/', { extract: true }),
      async check(fs, { ok }) {
        const unpacked = await textsOf(fs, '/out/');
        if (ok) assert.deepEqual(unpacked, TREE);
        expect(TREE).toMatchObject(unpacked);
      },
    });
    expect(runs).toBeGreaterThan(0);
  });
});
