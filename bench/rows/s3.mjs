import { once } from 'node:events';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { bigFile, MB, manyFiles, warm } from '../fixtures.mjs';
import { afs, bucketAt, here, LINKS, npmPeer } from '../lab.mjs';

const onLink = (megabytes, profile) => (megabytes * MB) / LINKS[profile].totalRate;
const OF_THE_LINK = { by: 'link', must: 0.7, aim: 0.9 };
/** The connections that the peers are given. */
const WIDTH = { wan: 16, wide: 48 };
const parts = (count) => [`--s3-upload-concurrency=${count}`, '--s3-upload-cutoff=16M'];
const streams = (count) => [`--multi-thread-streams=${count}`, '--multi-thread-cutoff=16M'];
const TRANSFERS = ['--transfers=64', '--checkers=64'];

/** A Ceph behind a link and TLS, and a service that reaches it directly. */
async function ceph(lab, profile) {
  const s3 = await lab.s3(profile, { tls: profile !== undefined });
  return { ...s3, fs: createService({ s3: s3.direct }) };
}

function upload(id, megabytes, profile, targets) {
  return {
    id,
    work: `S3 upload, ${megabytes} MB, ${profile}`,
    limit: onLink(megabytes, profile),
    ...targets,
    async prepare(lab) {
      const file = bigFile(lab.data, megabytes * MB);
      const { fs, env, rclone } = await ceph(lab, profile);
      const width = WIDTH[profile];
      return {
        afs: { argv: afs('cp', file.path, 's3://bench/file'), env },
        peers: {
          rclone: ['rclone', 'copyto', ...parts(width), file.path, `${rclone}/file`],
          'lib-storage': { argv: npmPeer('lib-storage', file.path, 'bench', 'file', String(width)), env },
        },
        before: () => Promise.all([warm(file), fs.delete('s3://bench/file')]),
        check: async () => file.check(await fs.openURL('s3://bench/file')),
      };
    },
  };
}

function download(id, megabytes, profile, targets) {
  return {
    id,
    work: `S3 download, ${megabytes} MB, ${profile}`,
    limit: onLink(megabytes, profile),
    ...targets,
    async prepare(lab) {
      const file = bigFile(lab.data, megabytes * MB);
      const { fs, env, rclone } = await ceph(lab, profile);
      await fs.copy(file.path, 's3://bench/file');
      const dest = join(lab.out, 'file');
      return {
        afs: { argv: afs('cp', 's3://bench/file', dest), env },
        peers: { rclone: ['rclone', 'copyto', ...streams(WIDTH[profile]), `${rclone}/file`, dest] },
        check: () => file.check(dest),
      };
    },
  };
}

export default [
  upload('s3-up', 256, 'wan', { must: 1, aim: 0.8 }),
  download('s3-down', 256, 'wan', { must: 1, aim: 0.8 }),
  upload('s3-wide-up', 1000, 'wide', OF_THE_LINK),
  download('s3-wide-down', 1000, 'wide', OF_THE_LINK),
  {
    id: 's3-direct',
    work: 'S3 download from nginx, 2000 MB, no link',
    must: 1,
    aim: 0.7,
    runs: 5,
    async prepare(lab) {
      const file = bigFile(lab.data, 2000 * MB);
      const { env, rclone } = bucketAt((await lab.http(undefined, { tls: true })).origin, 'bucket');
      const dest = join(lab.out, 'file');
      const copy = (count) => ['rclone', 'copyto', ...streams(count), `${rclone}/${file.name}`, dest];
      return {
        afs: { argv: afs('cp', `s3://bucket/${file.name}`, dest), env },
        peers: { rclone: copy(4), 'rclone with one stream': copy(1) },
        check: () => file.check(dest),
      };
    },
  },
  {
    id: 's3-s3',
    work: 'S3 to a second endpoint, 512 MB, wan',
    limit: onLink(512, 'wan'),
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
          rclone: [
            'rclone',
            'copyto',
            ...parts(WIDTH.wan),
            ...streams(WIDTH.wan),
            `${from.rclone}/from/file`,
            `${to.rclone}/to/file`,
          ],
        },
        before: () => fs.delete('s3://bench/to/file'),
        check: async () => file.check(await fs.openURL('s3://bench/to/file')),
      };
    },
  },
  ...['up', 'down'].map((direction) => ({
    id: `s3-small-${direction}`,
    work: `10,000 files of 4 KB ${direction === 'up' ? 'to' : 'from'} S3, wan`,
    must: direction === 'up' ? 0.75 : 1,
    aim: 0.6,
    async prepare(lab) {
      const tree = manyFiles(lab.data, 10_000, 4000);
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
