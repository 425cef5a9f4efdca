// Each link of the installed README and manual leads to a file that is installed too.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const [, , root] = process.argv;
const pages = readdirSync(join(root, 'docs'), { recursive: true }).filter((path) => path.endsWith('.md'));
const targets = [join(root, 'README.md'), ...pages.map((path) => join(root, 'docs', path))].flatMap((page) =>
  [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, path]) => join(dirname(page), path)),
);
assert.ok(targets.includes(join(root, 'docs/api.md')));
assert.deepEqual(
  targets.filter((target) => !existsSync(target)),
  [],
);
