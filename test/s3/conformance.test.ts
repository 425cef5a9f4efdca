import { randomUUID } from 'node:crypto';
import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { createS3Manager } from '../../managers/s3/manager.js';
import { service } from '../http/support.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';

describe.skipIf(!hasServer('s3-ceph'))('Ceph', () => {
  const ceph = useServer('s3-ceph');
  let bucket: Promise<string> | undefined;
  const setup = async () => {
    bucket ??= createBucket(ceph);
    const manager = await createS3Manager(s3Options(ceph));
    const url = `s3://${await bucket}/${randomUUID()}/`;
    return { fs: service({ s3: s3Options(ceph) }), url, manager, teardown: () => manager.close() };
  };
  conformance({ describe, it, setup });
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
