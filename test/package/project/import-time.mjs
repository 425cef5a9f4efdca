// A process that imports the package ends at most 40 ms after one that imports nothing.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';

/** Where bare Node takes over 67 ms, the machine is slower than that of docs/performance.md, and gets more time. */
const limitFor = (bare) => 40 * Math.max(1, bare / 67);

writeFileSync('bare.mjs', '');
writeFileSync('imports.mjs', "import 'afs-ts';");

function time(file) {
  const began = performance.now();
  execFileSync(process.execPath, [file]);
  return performance.now() - began;
}

// Other work only ever adds time, so the best runs are compared, and more are made while they are too far apart.
let [bare, ours] = [Infinity, Infinity];
for (let runs = 0; runs < 8 || (runs < 60 && ours - bare > limitFor(bare)); runs++) {
  bare = Math.min(bare, time('bare.mjs'));
  ours = Math.min(ours, time('imports.mjs'));
}
console.log(`The import takes ${Math.round(ours - bare)} ms more than the ${Math.round(bare)} ms of bare Node.`);
if (ours - bare > limitFor(bare)) process.exit(1);
