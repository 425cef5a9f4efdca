// Destroys streams at once, after one chunk, or once they have gone parallel, and then counts what is left.
import { getEventListeners, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { createService } from '../../dist/index.js';

const fs = createService();
const { signal } = new AbortController();
const descriptors = () => readdirSync('/proc/self/fd').length;

async function openAndDestroy(index) {
  const stream = await fs.openURL(process.argv[2], { signal });
  if (index % 10 === 0) await once(stream, 'readable');
  if (index % 100 === 0) for await (const _ of stream) if (stream.bytesRead > 3e6) return;
  await once(stream.destroy(), 'close');
}

async function settled() {
  await fs.close();
  await delay(200);
  return descriptors();
}

await openAndDestroy(0);
const before = await settled();
for (let index = 0; index < 10_000; index++) await openAndDestroy(index);
await delay(200);
const resources = process.getActiveResourcesInfo().filter((name) => /TCP|Timeout/.test(name)).length;
const left = {
  'active sockets or timers': resources,
  listeners: getEventListeners(signal, 'abort').length,
  descriptors: (await settled()) - before,
};
console.log(
  `left: ${Object.entries(left)
    .map(([name, count]) => `${count} ${name}`)
    .join(', ')}`,
);
