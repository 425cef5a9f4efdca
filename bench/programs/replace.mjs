import { strict as assert } from 'node:assert';
import { replace } from '../../dist/src/modifiers/index.js';

const line = 'server.url = https://${host}:${port}/api; owner = @USER@, mode = development. '.padEnd(
  1023,
  'some ordinary text ',
);
const chunk = Buffer.from(`${line}\n`.repeat(64));
const map = { '${host}': 'example.com', '${port}': '443', '@USER@': 'deploy', development: 'production' };
const CHUNKS = 16_384;

async function* body() {
  for (let index = 0; index < CHUNKS; index++) yield chunk;
}

const started = performance.now();
let length = 0;
for await (const piece of replace(map)(body(), { path: 'a' })) length += piece.length;
const expected = Object.entries(map).reduce((text, [from, to]) => text.replaceAll(from, to), String(chunk));
assert.equal(length, CHUNKS * expected.length);
console.log(
  `${Math.round((CHUNKS * chunk.length) / 1000 / (performance.now() - started))} MB/s, with four matches a KB`,
);
