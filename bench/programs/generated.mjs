// Walks or copies a bucket whose listing is made up as it is asked for, and which keeps nothing.
import { strict as assert } from 'node:assert';
import { createService } from '../../dist/index.js';

const [operation, count] = [process.argv[2], Number(process.argv[3])];
const data = Buffer.from('content');
const entry = { type: 'file', size: data.length, version: '1' };
const keyOf = (index) => `d${String(Math.floor(index / 1000)).padStart(4, '0')}/f${String(index).padStart(7, '0')}`;
let handled = 0;

async function* body() {
  yield data;
}

const fs = createService();
fs.register('made', () => ({
  capabilities: { directories: 'prefixes', parts: { minSize: 2 ** 20 } },
  stat: async () => entry,
  read: async () => ({ entry, body: body(), offset: 0, ranged: true }),
  async list(_at, { cursor = '0' }) {
    const [from, to] = [Number(cursor), Math.min(count, Number(cursor) + 1000)];
    const entries = Array.from({ length: to - from }, (_, index) => ({ ...entry, path: keyOf(from + index) }));
    return { entries, cursor: to < count ? String(to) : undefined };
  },
  async write(_at, written) {
    if (data.equals(written)) handled++;
    return entry;
  },
}));

const started = performance.now();
if (operation === 'copy') await fs.copy('made://from/', 'made://to/');
else for await (const { type } of fs.walk('made://from/')) handled += Number(type === 'file');
assert.equal(handled, count);
console.log(`${((1000 * (performance.now() - started)) / count).toFixed(1)} µs an object`);
