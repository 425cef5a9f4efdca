import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createFaker } from '../../faker/index.js';
import { fakeStores } from '../../faker/stores/index.js';
import { Memory } from '../../faker/stores/memory.js';

describe.each([
  's3://bucket/suite/',
  'gs://bucket/',
  'az://bucket/',
  'https://example.com/suite/',
  'scp://me@host/~/',

  'file:///',
  's3://bucket/a.zip/zip://localhost/',
])('%s', (url) => {
  const setup = async () => {
    const bucket = fakeStores(new Memory(), {}).find(
      ({ key }) => url.startsWith(`${key}://bucket/`) && !url.includes('.zip'),
    );
    return { fs: createFaker({ minPartSize: 64 * 1024, pageSize: 7 }), url, manager: await bucket?.create({}) };
  };
  conformance({ describe, it, setup });
});
