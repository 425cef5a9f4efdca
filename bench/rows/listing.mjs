import { strict as assert } from 'node:assert';
import { hash } from 'node:crypto';
import { afs, program } from '../lab.mjs';
import { PAGE, startMadeUpBucket } from '../made-up-bucket.mjs';

const KEYS = 200_000;
const PAGE_MS = 120;

const LAYOUTS = {
  tree: { words: 'in 2,000 directories', keyOf: (index) => `d${Math.floor(index / 100)}/f${index}.dat` },
  hashes: { words: 'named by hashes', keyOf: (index) => hash('md5', String(index)) },
  numbers: { words: 'numbered, with no directories', keyOf: (index) => `image-${String(index).padStart(8, '0')}.jpg` },
};

const listing = (id, layout, argv, how) => ({
  id,
  work: `Listing 200,000 keys ${LAYOUTS[layout].words}, by ${how}, ${PAGE_MS} ms a page, against one cursor`,
  by: 'speed-up',
  plain: ((KEYS / PAGE) * PAGE_MS) / 1000,
  must: 4,
  aim: 10,
  async prepare(lab) {
    const keys = Array.from({ length: KEYS }, (_, index) => LAYOUTS[layout].keyOf(index)).sort();
    const bucket = await startMadeUpBucket(lab, keys, PAGE_MS);
    const { env, rclone } = bucket;
    const byDirectories = ['rclone', 'lsf', '-R', '--checkers=64', '--disable=ListR', rclone];
    return {
      afs: { argv, env },
      // With no directories, rclone has one cursor.
      peers: layout === 'tree' ? { rclone: byDirectories } : {},
      before: () => {
        bucket.requests = 0;
      },
      check: (_name, { output }) => assert.deepEqual(output.match(/^.*[^/\n]$/gm).sort(), keys),
      note: () => `${bucket.requests} requests for ${KEYS / PAGE} pages`,
    };
  },
});

export default [
  ...Object.keys(LAYOUTS).map((layout) =>
    listing(`list-${layout}`, layout, afs('ls', '--walk', 's3://bench/'), '`afs ls`'),
  ),
  listing('list-library', 'hashes', program('walk', 's3://bench/'), '`walk`'),
];
