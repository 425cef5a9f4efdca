// Reads a little, stops for a minute, and then reads the rest.
import { strict as assert } from 'node:assert';
import { setTimeout as delay } from 'node:timers/promises';
import { createService } from '../../dist/index.js';

const stream = await createService().openURL(process.argv[2]);
let resting;
for await (const _ of stream) {
  if (resting || stream.bytesRead < 1e6) continue;
  await delay(60_000);
  resting = process.memoryUsage.rss();
}
assert.equal(stream.bytesRead, stream.object.size);
console.log(`${Math.round(resting / 1e6)} MB while it waits`);
