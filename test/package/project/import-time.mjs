// A process that imports the package ends at most 40 ms after one that imports nothing.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';

const LIMIT = 40;
writeFileSync('bare.mjs', '');
writeFileSync('imports.mjs', "import 'afs-ts';");

function time(file) {
  const began = performance.now();
  execFileSync(process.execPath, [file]);
  return performance.now() - began;
}

// Other work only ever adds time, so the best runs are compared, and more are made while they are too far apart.
let [bare, ours] = [Infinity, Infinity];
for (let runs = 0; runs < 8 || (runs < 60 && ours - bare > LIMIT); runs++) {
  bare = Math.min(bare, time('bare.mjs'));
  ours = Math.min(ours, time('imports.mjs'));
}
console.log(`The import takes ${Math.round(ours - bare)} ms more than the ${Math.round(bare)} ms of bare Node.`);
if (ours - bare > LIMIT) process.exit(1);
