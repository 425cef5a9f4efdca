import { randomUUID } from 'node:crypto';
import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { createS3Manager } from '../../managers/s3/manager.js';
import { service } from '../http/support.js';
import { DIALECTS } from '../servers/s3/dialects.mjs';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { modelOf } from './support.js';

const skipping = (reason, ...names) => Object.fromEntries(names.map((name) => [name, reason]));

const RACES = skipping(
  'conditions are only checked just before the write',
  'lets one of several writes find a file absent',
  'lets one of several writes replace a version',
);
const TAGS = skipping(
  'only its refusal shows that it has no tags',
  'keeps tags, or refuses it',
  'keeps attributes on a write in parts, and in a copied tree',
  'sets each attribute in place, and leaves the others',
);

for (const [title, name, skip] of [
  ['Ceph', 's3-ceph', {}],
  ['Swift', 's3-swift', { ...RACES, ...TAGS }],
]) {
  describe.skipIf(!hasServer(name))(title, () => {
    const server = useServer(name);
    let bucket: Promise<string> | undefined;
    const setup = async () => {
      bucket ??= createBucket(server);
      const manager = await createS3Manager(s3Options(server));
      const url = `s3://${await bucket}/${randomUUID()}/`;
      return { fs: service({ s3: s3Options(server) }), url, manager, skip, teardown: () => manager.close() };
    };
    conformance({ describe, it, setup });
  });
}

describe.each(Object.entries(DIALECTS))('the model of %s', (name, { conditions }) => {
  const setup = async () => {
    const { fs, options } = await modelOf(name);
    const manager = await createS3Manager(options);
    return { fs, url: 's3://bucket/cases/', manager, skip: conditions && RACES, teardown: () => manager.close() };
  };
  // The other topics would repeat the very requests that AWS's model gets.
  const whereItDiffers = (topic, body) => /conditions|attributes|deleting/.test(topic) && describe(topic, body);
  conformance({ describe: name === 'aws' ? describe : whereItDiffers, it, setup });
});

const realUrl = process.env.AFS_TEST_S3_URL;

if (realUrl) {
  describe('the bucket of AFS_TEST_S3_URL', () => {
    const setup = () => {
      const fs = createService();
      const url = `${realUrl.replace(/\/$/, '')}/afs-test-${randomUUID()}/`;
      return { fs, url, teardown: () => fs.delete(url, { recursive: true }).finally(() => fs.close()) };
    };
    conformance({ describe, it, setup });
  });
}
