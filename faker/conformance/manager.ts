import assert from 'node:assert/strict';
import type { Location } from '../../src/core/location.js';
import type { Call, Manager } from '../../src/core/manager.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { type Case, check, deleting, keeping, type Need, prefixes, Skip } from './case.js';
import { assertBytes, collect, rejects } from './helpers.js';

/** A manager, and what it takes to call it in a case's directory. */
interface Direct<Method extends keyof Manager> {
  manager: Manager & Required<Pick<Manager, Method>>;
  at(path: string): Location;
  call: Call & { attributes: object; transfer: object };
}

/** A case for what no call of the service can set up or tell apart. It runs if the manager is given, and has `methods`. */
function direct<Method extends keyof Manager>(
  name: string,
  needs: readonly Need[],
  methods: readonly Method[],
  run: (subject: Direct<Method>) => Promise<void>,
): Case {
  return check(name, needs, async ({ fs, url, can, manager }) => {
    if (!manager) throw new Skip('setup() gives no manager');
    const lacking = methods.find((method) => !manager[method]);
    if (lacking) throw new Skip(`the manager has no ${lacking}`);
    const root = parseUrl(url);
    const options = (fs.optionsAt(url) as Record<string, unknown>)[root.scheme] ?? {};
    const { signal } = new AbortController();
    const call = { signal, options, limits: can.limits, touch() {}, attributes: {}, transfer: {} };
    await run({ manager: manager as Direct<Method>['manager'], at: (path) => root.child(path), call });
  });
}

const CONTENT = Buffer.from('content');
const [EARLIER, LATER] = [new Date('2020-02-03T04:05:06Z'), new Date('2021-03-04T05:06:08Z')];

export const managerCases = [
  direct(
    'sets a mode or a time, and leaves all else',
    [keeping('mode'), keeping('modified')],
    ['write', 'setAttributes'],
    async ({ manager, at, call }) => {
      const state = async () => {
        const { mode, modified, contentType, metadata } = await manager.stat(at('a'), call);
        return { mode, modified, contentType, metadata };
      };
      const wanted = { mode: 0o644, modified: EARLIER, contentType: 'text/x-sample', metadata: { a: 'b' } };
      const kept = Object.entries(wanted).filter(([name]) =>
        manager.capabilities.attributes?.some((own) => own === name),
      );
      await manager.write(at('a'), CONTENT, { ...call, attributes: Object.fromEntries(kept) });
      const before = await state();
      await manager.setAttributes(at('a'), { ...call, attributes: { mode: 0o600 } });
      assert.deepEqual(await state(), { ...before, mode: 0o600 });
      await manager.setAttributes(at('a'), { ...call, attributes: { modified: LATER } });
      assert.deepEqual(await state(), { ...before, mode: 0o600, modified: LATER });
      assertBytes(await collect((await manager.read(at('a'), call)).body), CONTENT);
    },
  ),

  direct(
    'creates nothing to set its attributes',
    [keeping('mode')],
    ['setAttributes'],
    async ({ manager, at, call }) => {
      await rejects(manager.setAttributes(at('a'), { ...call, attributes: { mode: 0o600 } }), 'NOT_FOUND');
      await rejects(manager.stat(at('a'), call), 'NOT_FOUND');
    },
  ),

  direct(
    'takes a key that ends in a slash and holds bytes for a file',
    [prefixes, deleting],
    ['write', 'list', 'delete'],
    async ({ manager, at, call }) => {
      const key = at('page/');
      const listed = async (path: string) =>
        (await manager.list(at(path), { ...call, deep: true })).entries.map(({ path, type, size }) => [
          path,
          type,
          size,
        ]);
      await manager.write(key, CONTENT, call);
      await manager.mkdir?.(key, call);
      assert.deepEqual(await manager.delete([{ at: key, type: 'directory' }], call), []);
      assert.deepEqual(await listed(''), [['page/', 'file', CONTENT.length]]);
      assert.deepEqual(await listed('page/'), [['', 'file', CONTENT.length]]);
      assertBytes(await collect((await manager.read(key, call)).body), CONTENT);
      const { type, version } = await manager.stat(key, call);
      assert.equal(type, 'file');
      assert.deepEqual(await manager.delete([{ at: key, type, version }], call), []);
      assert.deepEqual(await listed(''), []);
    },
  ),
];
