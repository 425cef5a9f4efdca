import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { testBucket } from '../support/bucket.js';
import { noise, sha256 } from '../support/files.js';

it.each(['a.zip/zip', 'a.tgz/tar'])('is done with %s only once a slow store has committed it', async (archive) => {
  const { fs, hooks, keys } = testBucket({ capabilities: { parts: { minSize: 2 ** 20 } } });
  const data = noise(5 * 2 ** 20);
  const slowly = (next) => sleep(50).then(() => next());
  Object.assign(hooks, { put: slowly, commit: slowly, write: slowly });

  await fs.upload(`test://bucket/${archive}://big`, data);

  expect(keys()).toEqual([archive.split('/')[0]]);
  expect(sha256(await fs.download(`test://bucket/${archive}://big`))).toBe(sha256(data));
});
