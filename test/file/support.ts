import { readdirSync } from 'node:fs';
import { createService } from '../../index.js';
import { errno } from '../../managers/file/errors.js';
import { createLocalManager } from '../../managers/file/local.js';
import { NodeFileSystem } from '../../managers/file/node-file-system.js';
import { DEFAULT_LIMITS } from '../../src/core/options.js';

/** Every path under `dir`, hidden ones too. */
export const tree = (dir) => readdirSync(dir, { recursive: true }).sort();

export const failWith = (code) => async () => {
  throw errno(code);
};

/** A manager on the real disk, with some system calls replaced. Each gets the real call and its own arguments. */
export function managerWith({ fs = {}, file = {} } = {}) {
  const replace = (target, calls, ...extra) => {
    for (const [name, call] of Object.entries(calls)) {
      const real = target[name].bind(target);
      target[name] = (...args) => call(() => real(...args), { real, args, path: extra[0] ?? args[0] });
    }
    return target;
  };
  const open = async (real, { path }) => replace(await real(), file, path);
  const system = replace(replace(new NodeFileSystem(), { open }), fs);
  return createLocalManager(system);
}

/** A service whose local paths go to `managerWith(calls)`. */
export function serviceWith(calls) {
  const fs = createService({ retryDelay: 1 });
  fs.register('file', () => managerWith(calls));
  return fs;
}

/** What the service would pass to a manager. */
export const callWith = (fields = {}) => ({
  signal: new AbortController().signal,
  options: {},
  limits: DEFAULT_LIMITS,
  touch() {},
  attributes: {},
  transfer: {},
  ...fields,
});

/** A stream that gives `first`, and waits for `end()` or `fail()`. `taken` resolves once `first` has been consumed. */
export function heldStream(first) {
  const held = {};
  const outcome = new Promise((end, fail) => Object.assign(held, { end, fail: () => fail(new Error('broke')) }));
  held.taken = new Promise((resolve) => {
    held.body = (async function* () {
      yield first;
      resolve();
      await outcome;
    })();
  });
  return held;
}
