import { describe, onTestFinished } from 'vitest';
import { fakeStores } from '../../faker/stores/index.js';
import { Memory } from '../../faker/stores/memory.js';
import { createGsManager } from '../../managers/gs/manager.js';
import { createS3Manager } from '../../managers/s3/manager.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { startGcsServer } from '../servers/gcs/index.mjs';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';

/** A manager, with what it takes to call it on the bucket at `url`. */
export function driven(manager, url, options) {
  onTestFinished(() => manager.close?.());
  const call = { signal: new AbortController().signal, options, limits: {}, touch() {}, attributes: {} };
  const at = (key) => parseUrl(url).child(key);
  const put = (key, text, terms = {}) => manager.write(at(key), Buffer.from(text), { ...call, ...terms });
  const list = async (key = '') => (await manager.list(at(key), { ...call, deep: true })).entries;
  return { manager, call, at, put, list };
}

/** Declares the same tests for s3, gs and their twins in the faker. `open()` gives a manager on a new bucket. */
export function describeBuckets(tests) {
  describe.skipIf(!hasServer('s3-ceph'))('s3 on Ceph', () => {
    const ceph = useServer('s3-ceph');
    tests('s3', async () =>
      driven(await createS3Manager(s3Options(ceph)), `s3://${await createBucket(ceph)}/`, s3Options(ceph)),
    );
  });
  describe('gs', () => {
    tests('gs', async () => {
      const server = await startGcsServer();
      onTestFinished(() => server.close());
      const options = { endpoint: server.endpoint, parallelUpload: true };
      return driven(createGsManager(options), `gs://${server.createBucket()}/`, options);
    });
  });
  describe.each(['s3', 'gs'])('%s in the faker', (scheme) => {
    const kind = () => fakeStores(new Memory(), {}).find(({ key }) => key === scheme);
    tests(scheme, async () => driven(await kind().create({}), `${scheme}://bucket/`, {}));
  });
}
