import { once } from 'node:events';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { bigFile, MB, manyFiles, warm } from '../fixtures.mjs';
import { afs, here, LINKS, npmPeer } from '../lab.mjs';

const onWan = (megabytes) => (megabytes * MB) / LINKS.wan.totalRate;
const PARTS = ['--s3-upload-concurrency=16', '--s3-upload-cutoff=16M'];
const STREAMS = ['--multi-thread-streams=16', '--multi-thread-cutoff=16M'];
const TRANSFERS = ['--transfers=64', '--checkers=64'];

/** A Ceph behind a link, and a service that reaches it directly. */
async function ceph(lab, profile) {
  const s3 = await lab.s3(profile);
  return { ...s3, fs: createService({ s3: s3.direct }) };
}

export default [
  {
    id: 's3-up',
    work: 'S3 upload, 256 MB, wan',
    limit: onWan(256),
    must: 1,
    aim: 0.8,
    async prepare(lab) {
      const file = bigFile(lab.data, 256 * MB);
      const { fs, env, rclone } = await ceph(lab, 'wan');
      return {
        afs: { argv: afs('cp', file.path, 's3://bench/file'), env },
        peers: {
          rclone: ['rclone', 'copyto', ...PARTS, file.path, `${rclone}/file`],
          'lib-storage': { argv: npmPeer('lib-storage', file.path, 'bench', 'file'), env },
        },
        before: () => Promise.all([warm(file), fs.delete('s3://bench/file')]),
        check: async () => file.check(await fs.openURL('s3://bench/file')),
      };
    },
  },
  {
    id: 's3-down',
    work: 'S3 download, 256 MB, wan',
    limit: onWan(256),
    must: 1.15,
    aim: 0.9,
    async prepare(lab) {
      const file = bigFile(lab.data, 256 * MB);
      const { fs, env, rclone } = await ceph(lab, 'wan');
      await fs.copy(file.path, 's3://bench/file');
      const dest = join(lab.out, 'file');
      return {
        afs: { argv: afs('cp', 's3://bench/file', dest), env },
        peers: { rclone: ['rclone', 'copyto', ...STREAMS, `${rclone}/file`, dest] },
        check: () => file.check(dest),
      };
    },
  },
  {
    id: 's3-s3',
    work: 'S3 to a second endpoint, 512 MB, wan',
    limit: onWan(512),
    must: 1,
    aim: 0.6,
    async prepare(lab) {
      const file = bigFile(lab.data, 512 * MB);
      const { fs, through, ...from } = await ceph(lab, 'wan');
      const to = await through('wan');
      await fs.copy(file.path, 's3://bench/from/file');
      const config = lab.config({ 's3://bench/from': { s3: from.options }, 's3://bench/to': { s3: to.options } });
      return {
        afs: afs('cp', '--config', config, 's3://bench/from/file', 's3://bench/to/file'),
        peers: {
          rclone: ['rclone', 'copyto', ...PARTS, ...STREAMS, `${from.rclone}/from/file`, `${to.rclone}/to/file`],
        },
        before: () => fs.delete('s3://bench/to/file'),
        check: async () => file.check(await fs.openURL('s3://bench/to/file')),
      };
    },
  },
  ...['up', 'down'].map((direction) => ({
    id: `s3-small-${direction}`,
    work: `2,000 files of 4 KB ${direction === 'up' ? 'to' : 'from'} S3, wan`,
    must: 1,
    aim: 0.6,
    async prepare(lab) {
      const tree = manyFiles(lab.data, 2000, 4000);
      const { fs, env, rclone } = await ceph(lab, 'wan');
      const isUp = direction === 'up';
      if (!isUp) await fs.copy(tree.path, 's3://bench/tree');
      const ends = (bucket) => (isUp ? [tree.path, `${bucket}/tree`] : [`${bucket}/tree`, lab.out]);
      return {
        afs: { argv: afs('cp', ...ends('s3://bench')), env },
        peers: { rclone: ['rclone', 'copy', ...TRANSFERS, ...ends(rclone)] },
        before: () => isUp && Promise.all([warm(tree), fs.delete('s3://bench/tree', { recursive: true })]),
        async check() {
          if (isUp) await fs.copy('s3://bench/tree', lab.out);
          tree.check(lab.out);
        },
      };
    },
  })),
  {
    id: 's3-gs',
    work: 'S3 to the Cloud Storage test server, 1 GB, no link',
    runs: 1,
    async prepare(lab) {
      const file = bigFile(lab.data, 1000 * MB);
      const { fs, env } = await ceph(lab);
      await fs.copy(file.path, 's3://bench/file');
      const [port] = await once(
        lab.background([process.execPath, here('../test/servers/gcs/index.mjs'), '--bucket', 'bench']).stdout,
        'data',
      );
      const endpoint = `http://127.0.0.1:${Number(String(port))}`;
      return {
        afs: {
          argv: afs('cp', 's3://bench/file', 'gs://bench/file'),
          env: { ...env, STORAGE_EMULATOR_HOST: endpoint },
        },
        check: async () => file.check(await fs.openURL('gs://bench/file', { gs: { endpoint, anonymous: true } })),
      };
    },
  },
];
