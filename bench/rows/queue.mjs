import { once } from 'node:events';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { startRedis } from '../../test/servers/redis.mjs';
import { MB, manyFiles } from '../fixtures.mjs';
import { afs, LINKS } from '../lab.mjs';

export default [
  {
    id: 'queue-workers',
    work: 'Three workers, each on narrow, 1.8 GB from S3',
    limit: (1800 * MB) / (3 * LINKS.narrow.totalRate),
    must: 1 / 2.5,
    runs: 1,
    async prepare(lab) {
      const files = manyFiles(lab.data, 450, 4 * MB);
      const s3 = await lab.s3();
      await createService({ s3: s3.direct }).copy(files.path, 's3://bench/tree');
      const redis = await startRedis();
      lab.atEndOfRow(redis.stop);
      const dest = join(lab.out, 'tree');
      const team = async (size) => {
        const queue = ['--queue', redis.url, '--queue-name', `team-${size}`];
        for (let index = 0; index < size; index++) {
          const { env } = await s3.through('narrow');
          await once(lab.background(afs('worker', ...queue, '--json'), env).stdout.resume(), 'data');
        }
        return { argv: afs('cp', 's3://bench/tree', dest, ...queue, '--batch-size', '16M'), env: s3.env };
      };
      return { afs: await team(3), peers: { 'one worker': await team(1) }, check: () => files.check(dest) };
    },
  },
];
