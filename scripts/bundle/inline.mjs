// Copies of dependencies, each in one file, for tools that cannot load the installed package. Node never uses them.
import { writeFileSync } from 'node:fs';
import { build } from 'rolldown';
import { here, notices } from './project.mjs';

/** A bundler stops at a native binary. The package tries its binaries, and does without those that throw. */
export async function inlineForBundlers(name) {
  const missing = "throw new Error('a bundle has no native binaries');";
  await inline(name, {
    replacements: [[/\.node$|^cpu-features$/, missing]],
    // An ESM bundle has no `__dirname`. No file is found by this one, and nobody can put a program there.
    define: { __dirname: 'process.execPath' },
  });
  writeFileSync(here(`dist/inlined/${name}.js`), `export { default } from './${name}.cjs';\n`);
}

/**
 * These names hide the globals that a test's fake timers replace. Node's own `nextTick` is out of reach in Jest,
 * so a microtask stands in for it, as in a browser.
 */
const REAL_TIMERS = `
const { setImmediate } = require('node:timers');
const queueMicrotask = (task) => void Promise.resolve().then(task);
const nextTick = (task, ...args) => queueMicrotask(() => task(...args));
const process = Object.create(globalThis.process, { nextTick: { value: nextTick } });
const global = Object.create(globalThis, { setImmediate: { value: setImmediate }, process: { value: process } });`;

/** Jest loads no ES module, and its fake timers would stop a package that waits for the next turn. */
export function inlineForJest(name) {
  return inline(name, {
    replacements: [
      [/^readable-stream$/, "module.exports = { ...require('node:stream') };"],
      [/^readable-stream\/passthrough$/, "module.exports = require('node:stream').PassThrough;"],
      [/^(graceful-fs|fs-extra)$/, "module.exports = require('node:fs');"],
    ],
    intro: REAL_TIMERS,
  });
}

/** Each replacement is a pattern of imports, and the code that takes their place. */
function inline(name, { replacements, define = {}, intro }) {
  const replace = {
    name: 'replace',
    resolveId(id) {
      const index = replacements.findIndex(([pattern]) => pattern.test(id));
      return index < 0 ? null : `\0replacement-${index}.cjs`;
    },
    load: { filter: { id: /^\0replacement-/ }, handler: (id) => replacements[/\d+/.exec(id)][1] },
  };
  const packageOf = (id) => /^.*node_modules[/\\](@[^/\\]+[/\\])?[^/\\]+/.exec(id) ?? [];
  return build({
    cwd: here('.'),
    input: name,
    platform: 'node',
    external: /^@aws-sdk\//,
    plugins: [replace],
    transform: { define },
    checks: { eval: false },
    output: {
      file: `dist/inlined/${name}.cjs`,
      format: 'cjs',
      comments: false,
      intro,
      postBanner: ({ moduleIds }) => notices(moduleIds.flatMap((id) => packageOf(id)[0] ?? [])),
    },
  });
}
