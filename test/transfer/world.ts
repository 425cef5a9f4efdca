// What the model tests share: seeded choices, a service whose every request can be bent, and places on each store.
import { randomUUID } from 'node:crypto';
import { fakeStores } from '../../faker/stores/index.js';
import { Memory } from '../../faker/stores/memory.js';
import { parseUrl, StorageError } from '../../index.js';
import { createArchives } from '../../managers/archive/index.js';
import { BUILT_IN_STORES } from '../../managers/index.js';
import { glob } from '../../matchers/glob.js';
import { assembleService } from '../../src/service/service.js';

/** `AFS_MODEL_RUNS=50` runs fifty times as many seeds. */
const { AFS_TEST_REQUIRE_ALL, AFS_MODEL_RUNS = AFS_TEST_REQUIRE_ALL ? 1 : 0.25 } = process.env;

export const seeds = (count) =>
  Array.from({ length: Math.ceil(count * Number(AFS_MODEL_RUNS)) }, (_, seed) => seed + 1);

export function dice(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let bits = Math.imul(state ^ (state >>> 15), state | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (count) => Math.floor(next() * count);
  const pick = (items) => items[below(items.length)];
  // Few names, so that histories meet; and some that sort between a file and the directory of its name.
  const name = () => pick(['a', 'a', 'b', 'a.txt', 'a-b', 'é', '\u{1f600}', '\uff5e']);
  return {
    below,
    pick,
    name,
    chance: (share) => next() < share,
    path: () => Array.from({ length: 1 + below(3) }, name).join('/'),
  };
}

const REQUESTS = ['stat', 'read', 'list', 'write', 'delete', 'copy', 'move', 'mkdir', 'symlink', 'setAttributes'];

/**
 * Two services over the same stores: `outside`, and `fs`, whose requests go through `world.hook(name, at, next)`.
 * With `real`, the stores are the true ones, and otherwise the faker's.
 */
export function createWorld({ real = false, options = {} } = {}) {
  const kinds = real ? BUILT_IN_STORES : fakeStores(new Memory(), { minPartSize: 16, pageSize: 2 });
  const world = { hook: undefined };
  const intercept = (manager) =>
    new Proxy(manager, {
      get(_, name) {
        const method = typeof manager[name] === 'function' ? manager[name].bind(manager) : manager[name];
        if (!method || !REQUESTS.includes(name)) return method;
        const placeOf = ([first]) => (Array.isArray(first) ? first[0].at : (first.at ?? first));
        return async (...args) =>
          world.hook ? world.hook(name, placeOf(args), () => method(...args)) : method(...args);
      },
    });
  const parts = { stores: kinds, archives: createArchives(), compileGlob: async (text) => glob(text) };
  const services = [{ intercept }, {}].map((more) =>
    assembleService({ ...parts, ...more }, { retryDelay: 1, ...options }),
  );
  const managers = [];

  /** Another name for the directory `url`, under a scheme of its own that shows nothing above it. */
  async function mount(url, { shuffled = false } = {}) {
    const base = parseUrl(url);
    const kind = kinds.find(({ schemes }) => schemes.includes(base.scheme));
    const own = options[kind.key] ?? {};
    const inner = await kind.create(own);
    managers.push(inner);
    const scheme = `m${randomUUID().slice(0, 8)}`;
    for (const service of services) service.register(scheme, () => mounted(inner, base, own, shuffled));
    return `${scheme}://mount/`;
  }
  const close = () => Promise.all([...services, ...managers].map((each) => each.close?.()));
  return Object.assign(world, { fs: services[0], outside: services[1], mount, close });
}

/** The cursor holds the rest of the listing. */
const pageOf = ([first, second, ...rest]) => ({
  entries: [first, second].filter(Boolean),
  cursor: rest.length > 0 ? JSON.stringify(rest) : undefined,
});
const withDates = ({ modified, changed, ...entry }) => ({
  ...entry,
  modified: modified && new Date(modified),
  changed: changed && new Date(changed),
});

function mounted(inner, base, options, shuffled) {
  const map = (at) => base.child(at.path);
  const forward = (name) =>
    inner[name] && ((at, ...rest) => inner[name](map(at), ...rest.slice(0, -1), { ...rest.at(-1), options }));
  const list = forward('list');
  return {
    ...Object.fromEntries(
      ['stat', 'read', 'write', 'mkdir', 'symlink', 'setAttributes'].map((name) => [name, forward(name)]),
    ),
    capabilities: { ...inner.capabilities, parts: undefined, deleteBatch: 1 },
    move: inner.move && ((from, to, call) => inner.move(map(from), map(to), { ...call, options })),
    async list(at, call) {
      if (!shuffled) return list(at, call);
      if (call.cursor) return pageOf(JSON.parse(call.cursor).map(withDates));
      const entries = [];
      let cursor;
      do {
        const page = await list(at, { ...call, cursor, after: undefined });
        entries.unshift(...page.entries);
        cursor = page.cursor;
      } while (cursor);
      return pageOf(entries);
    },
    async delete([target], call) {
      const failures = await inner.delete([{ ...target, at: map(target.at) }], { ...call, options });
      return failures.map(({ code, message }) => new StorageError(code, message, { url: String(target.at) }));
    },
  };
}

/** All that is under a URL, by path; a directory's ends in `/`. */
export async function snapshot(fs, url) {
  const objects = (await fs.exists(url)) ? await fs.list(url, { recursive: true }) : [];
  const tree = {};
  for (const { path, type, url, mode, modified, linkTarget } of objects) {
    const content = type === 'file' ? String(await fs.download(url)) : undefined;
    tree[type === 'directory' ? `${path}/` : path] = { type, content, linkTarget, mode, time: modified?.getTime() };
  }
  return tree;
}
