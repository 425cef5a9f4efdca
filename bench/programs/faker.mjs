import { strict as assert } from 'node:assert';
import { createFaker } from '../../dist/faker/index.js';
import { median } from '../measure.mjs';

async function timeOf(url) {
  const times = [];
  for (let round = 0; round < 2000; round++) {
    const started = performance.now();
    const fs = createFaker();
    await fs.upload(url, 'content');
    assert.equal(String(await fs.download(url)), 'content');
    times.push(performance.now() - started);
  }
  return median(times).toFixed(2);
}

console.log(`${await timeOf('s3://bucket/a.txt')} ms for a bucket, ${await timeOf('/tmp/a.txt')} ms for a local path`);
