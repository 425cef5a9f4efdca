// One service beside 500 stalled or trickling uploads and 500 stalled readers, some of which hang up and are replaced.
// Arguments: seconds, the service's options as JSON, and the directories to spread them over.
import { getEventListeners, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { createService } from '../../dist/index.js';
import { median } from '../measure.mjs';

const CLIENTS = 500;
const [seconds, options, ...roots] = process.argv.slice(2);
const { signal } = new AbortController();
const fs = createService({ ...JSON.parse(options), signal });
const bytes = Buffer.alloc(1_000_000, 1);

/** The median milliseconds of a small upload, stat and download, on each store. */
async function smallCalls() {
  const medians = [];
  for (const root of roots) {
    const times = [];
    for (let round = 0; round < 60; round++) {
      const started = performance.now();
      await fs.upload(`${root}small`, bytes.subarray(0, 100_000));
      await fs.download(await fs.stat(`${root}small`));
      times.push(performance.now() - started);
    }
    medians.push(median(times));
  }
  return medians;
}

/** Each client resolves, once it has stalled, to the way to hang up. */
async function uploader(index) {
  const body = new PassThrough();
  const upload = fs.upload(`${roots[index % roots.length]}up-${index}`, body).catch(({ code, message }) => {
    if (code !== 'UNKNOWN') throw new Error(message);
  });
  // Most send a little, and one in ten sends several megabytes first.
  for (let left = index % 10 === 0 ? 7_000_000 : 70_000; left > 0; left -= 65_536) {
    await new Promise((resolve) => body.write(bytes.subarray(0, Math.min(left, 65_536)), resolve));
  }
  const trickle = index % 2 ? setInterval(() => body.write(bytes.subarray(0, 1000)), 1000) : undefined;
  return () => clearInterval(trickle) ?? (body.destroy() && upload);
}

async function reader(index) {
  const stream = await fs.openURL(`${roots[index % roots.length]}large`);
  await once(stream, 'readable');
  // One in ten has got going before it stalls.
  while (index % 10 === 0 && stream.bytesRead < 5_000_000) stream.read() ?? (await once(stream, 'readable'));
  return () => once(stream.destroy(), 'close');
}

async function atRest() {
  await fs.close();
  await delay(2000);
  for (let round = 0; round < 3; round++) await delay(100).then(globalThis.gc);
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  const listeners = getEventListeners(signal, 'abort').length;
  return {
    MB: Math.round((heapUsed + arrayBuffers) / 1e6),
    descriptors: readdirSync('/proc/self/fd').length,
    listeners,
  };
}

for (const root of roots) {
  await fs.upload(`${root}large`, Readable.from(Array(30).fill(bytes)));
  await finished((await fs.openURL(`${root}large`)).resume());
}
await smallCalls();
const idle = await smallCalls();
const before = await atRest();

const kinds = [uploader, reader];
const clients = [];
for (let index = 0; index < CLIENTS; index += 10) {
  const ten = Array.from({ length: 10 }, (_, offset) => Promise.all(kinds.map((kind) => kind(index + offset))));
  clients.push(...(await Promise.all(ten)));
}
await delay(3000);
const busy = await smallCalls();
let hangUps = 0;
for (const until = Date.now() + 1000 * seconds; Date.now() < until; hangUps += 2) {
  const index = ((7 * hangUps) / 2) % CLIENTS;
  await Promise.all(clients[index].map((hangUp) => hangUp()));
  clients[index] = await Promise.all(kinds.map((kind) => kind(index)));
  await delay(50);
}
await Promise.all(
  clients
    .splice(0)
    .flat()
    .map((hangUp) => hangUp()),
);
const after = await atRest();

const ratios = roots.map(
  (root, index) => `${/^(\w+):/.exec(root)?.[1] ?? 'disk'} ${(busy[index] / idle[index]).toFixed(2)}×`,
);
const left = Object.keys(before).map((name) => `${after[name] - before[name]} ${name}`);
console.log(
  `small calls over their idle time: ${ratios.join(', ')}; left after ${hangUps} hang-ups: ${left.join(', ')}`,
);
