import { strict as assert } from 'node:assert';
import { createHash } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { filesUnder, MB, manyFiles } from '../fixtures.mjs';
import { afs, LINKS, program } from '../lab.mjs';
import { measure } from '../measure.mjs';

const PARALLEL = 16;

const syncUnchanged = (count, targets) => ({
  id: `sync-${count}`,
  work: `Sync ${count.toLocaleString('en')} unchanged files to S3, no link`,
  ...targets,
  async prepare(lab) {
    const tree = manyFiles(lab.data, count, 16);
    const { direct, env, rclone } = await lab.s3();
    await createService({ s3: direct }).copy(tree.path, 's3://bench/tree');
    return {
      afs: { argv: afs('sync', '--json', tree.path, 's3://bench/tree'), env },
      // Without these flags, rclone asks for each object's own time, and takes far longer.
      peers: {
        rclone: ['rclone', 'sync', '--fast-list', '--update', '--use-server-modtime', tree.path, `${rclone}/tree`],
      },
      check: (name, { output }) =>
        name === 'afs' && assert.equal(JSON.parse(output.trim().split('\n').at(-1)).skipped, count),
    };
  },
});

/** A program that checks and measures itself, and prints one line. */
export const selfMeasured = (id, work, ...args) => ({
  id,
  work,
  runs: 1,
  prepare: () => ({
    afs: program(...args),
    check: (_, { output }) => assert.ok(output),
    note: ({ output }) => output.trim(),
  }),
});

export default [
  syncUnchanged(10_000),
  syncUnchanged(100_000, { must: 1 }),
  {
    id: 'fetch',
    work: `Fetch a manifest of 200 files of 1 MB, ${PARALLEL} at once, wan`,
    limit: (200 * MB) / LINKS.wan.totalRate,
    must: 1.25,
    async prepare(lab) {
      const tree = manyFiles(lab.data, 200, MB);
      const { url, log } = await lab.http('wan');
      const files = filesUnder(tree.path).map((path) => ({
        url: url(`${tree.name}/${path}`),
        dest: path,
        sha256: createHash('sha256')
          .update(readFileSync(join(tree.path, path)))
          .digest('hex'),
      }));
      const [manifest, list] = ['manifest.json', 'list.txt'].map((name) => join(lab.scratch, name));
      writeFileSync(manifest, JSON.stringify({ settings: { parallel: PARALLEL }, files }));
      writeFileSync(
        list,
        files.map(({ url, dest, sha256 }) => `${url}\n out=${dest}\n checksum=sha-256=${sha256}\n`).join(''),
      );
      const ours = { argv: afs('fetch', manifest), cwd: lab.out };
      return {
        afs: ours,
        peers: { aria2c: ['aria2c', '-q', `-j${PARALLEL}`, '--file-allocation=none', '-d', lab.out, '-i', list] },
        check: () => tree.check(lab.out),
        async note() {
          const logged = statSync(log).size;
          await measure(ours, lab.scratch);
          return `a warm run makes ${readFileSync(log).subarray(logged).toString().split('\n').length - 1} requests`;
        },
      };
    },
  },
  selfMeasured('replace', '`replace` with four keys, 1 GB of text', 'replace'),
  selfMeasured('faker', 'Make a faker, upload and read back', 'faker'),
];
