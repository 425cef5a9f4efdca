import { strict as assert } from 'node:assert';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { afs, here } from '../lab.mjs';
import { startMadeUpBucket } from '../made-up-bucket.mjs';

const MILLION = 1_000_000;

const padded = (number, width) => String(Math.floor(number)).padStart(width, '0');
const keysUnder = (top, length) =>
  Array.from({ length }, (_, index) => `${top}/d${padded(index / 1000, 4)}/f${padded(index, 7)}`);

const million = (id, work, sourceKeys) => ({
  id,
  work,
  runs: 1,
  async prepare(lab) {
    const bucket = await startMadeUpBucket(lab, [...keysUnder('from', sourceKeys), ...keysUnder('to', MILLION)]);
    return {
      afs: { argv: afs('sync', '--delete', 's3://bench/from/', 's3://bench/to/'), env: bucket.env },
      check: () => assert.equal(bucket.deleted, MILLION - sourceKeys),
    };
  },
});

const crowd = (id, seconds) => ({
  id,
  work: `500 stalled uploads and 500 stalled readers over disk, S3 and SFTP, with hang-ups for ${seconds} s`,
  runs: 1,
  mostRss: 400,
  async prepare(lab) {
    const [{ direct }, { env }] = [await lab.s3(), await lab.server('sshd')];
    const ssh = {
      identityFile: env.SSH_PRIVATE_KEY,
      hostFingerprint: env.SSH_FINGERPRINT,
      configFile: false,
      agent: false,
    };
    const remote = `scp://${env.SSH_USER}@127.0.0.1:${env.SSH_PORT}${mkdtempSync(join(env.SSH_ROOT, 'crowd-'))}/`;
    const args = [String(seconds), JSON.stringify({ s3: direct, ssh }), `${lab.out}/`, 's3://bench/', remote];
    return {
      afs: {
        argv: [process.execPath, '--expose-gc', here('programs/crowd.mjs'), ...args],
        longest: (seconds + 300) * 1000,
      },
      check: (_, { output }) => assert.ok(output),
      note: ({ output }) => output.trim(),
    };
  },
});

export default [
  million('mirror-unchanged', 'Sync 1,000,000 unchanged keys, from a generated S3 listing', MILLION),
  million('mirror-deletions', 'Sync that deletes all but one of 1,000,000 generated keys', 1),
  crowd('crowd-short', 10),
  crowd('crowd-long', 600),
];
